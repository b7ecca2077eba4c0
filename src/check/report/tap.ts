import { printable } from '../../lib/terminal.js'
import { type Report, type StepReport, titleOf } from './report.js'

/** A JSON string is a YAML string too, and stays on its line. */
function scalar(text: string): string {
  return printable(JSON.stringify(text))
}

/** Unescaped, a `#` in a name would start a directive, and `# SKIP` would hide a failure. A last `{` opens a subtest. */
function description(text: string): string {
  return printable(text)
    .replace(/[\\#]/g, '\\$&')
    .replace(/\{\s*$/, '\\\\u007b')
}

function testPoint(step: StepReport, index: number): string[] {
  const head = `${step.status === 'failed' ? 'not ok' : 'ok'} ${index + 1} - ${description(titleOf(step))}`
  if (step.skip_reason !== undefined) return [`${head} # SKIP ${description(step.skip_reason)}`]
  if (step.findings.length === 0) return [head]
  const findings = step.findings.flatMap(({ subject, passed, expected, actual }) => [
    `  - subject: ${scalar(subject)}`,
    `    passed: ${passed}`,
    `    expected: ${scalar(expected)}`,
    `    actual: ${scalar(actual)}`,
  ])
  return [head, ...['---', `line: ${step.line}`, 'findings:', ...findings, '...'].map((line) => `  ${line}`)]
}

/** Version 13, since `prove` and other readers still refuse 14. */
export function reportTap({ steps }: Report): string {
  return `${['TAP version 13', `1..${steps.length}`, ...steps.flatMap(testPoint)].join('\n')}\n`
}

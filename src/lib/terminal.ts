/** Controls, invisible marks, line separators, half a surrogate pair, and the two that XML forbids. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\ufffe\uffff]/gu

/** As JSON writes it, which is two escapes for a character beyond 16 bits. */
function escaped(char: string): string {
  return char.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** Text from a server or a file as one harmless line: it cannot move the cursor or start a line of its own. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escaped)
}

/** JSON that is as safe in a terminal. `JSON.stringify` leaves the controls above ASCII as they are. */
export function printableJson(value: unknown): string {
  return `${JSON.stringify(value, null, 2).split('\n').map(printable).join('\n')}\n`
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 }

export type Paint = (style: keyof typeof STYLES, text: string) => string

export const PLAIN: Paint = (_style, text) => text

export function paintFor(
  stream: { isTTY?: boolean },
  { NO_COLOR, TERM }: Record<string, string | undefined>,
): Paint {
  if (!stream.isTTY || NO_COLOR || TERM === 'dumb') return PLAIN
  return (style, text) => `\x1b[${STYLES[style]}m${text}\x1b[0m`
}

/** A measured span, to three figures or so. */
export function formatSpan(ms: number): string {
  if (ms < 999.5) return `${ms.toFixed(ms < 9.95 ? 1 : 0)}ms`
  return `${(ms / 1000).toFixed(ms < 100_000 ? 2 : 0)}s`
}

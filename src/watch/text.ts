import { formatSpan, type Paint, printable } from '../lib/terminal.js'
import { type GroupSummary, RECENT_SECONDS } from './groups.js'
import type { WatchEvent } from './history.js'
import type { Summary } from './summary.js'

const LEAST_NAME_WIDTH = 12
const BAR_WIDTH = 20

function percent(share: number): string {
  return share > 0 && share < 0.0005 ? '<0.1%' : `${(share * 100).toFixed(1)}%`
}

/** Pods of one Deployment differ only at the end, so that is the part to keep. */
function fitted(name: string, width: number): string {
  return name.length > width ? `...${name.slice(3 - width)}` : name.padEnd(width)
}

interface Column {
  title: string
  cell: (group: GroupSummary) => string
}

function latencyColumn(name: 'p50' | 'p90' | 'p99'): Column {
  return {
    title: name.toUpperCase(),
    cell: ({ latency_ms }) => (latency_ms ? formatSpan(latency_ms[name]) : '-'),
  }
}

const RECENT: Column = { title: `LAST ${RECENT_SECONDS}s`, cell: ({ recent_share }) => percent(recent_share) }
const COLUMNS: Column[] = [
  { title: 'REQUESTS', cell: ({ requests }) => String(requests) },
  { title: 'SHARE', cell: ({ share }) => percent(share) },
  RECENT,
  { title: 'ERRORS', cell: ({ errors }) => String(errors) },
  ...(['p50', 'p90', 'p99'] as const).map(latencyColumn),
]

/** The columns to drop on a narrow terminal, first to last. */
const DROP_ORDER = ['P90', 'REQUESTS', 'P50', 'SHARE']

/** A heading and a row for each group. With the terminal's `width` it is the live table, which has the recent share. */
export function groupTable(
  { by, groups }: Pick<Summary, 'by' | 'groups'>,
  paint: Paint,
  width?: number,
): string[] {
  const live = width !== undefined
  let columns = COLUMNS.filter((column) => live || column !== RECENT).map((column) => ({
    ...column,
    width: 2 + Math.max(6, column.title.length, ...groups.map((group) => column.cell(group).length)),
  }))
  const room = (): number =>
    columns.reduce((left, column) => left - column.width, (width ?? Number.POSITIVE_INFINITY) - 1)
  for (const dropped of DROP_ORDER)
    if (room() < LEAST_NAME_WIDTH) columns = columns.filter(({ title }) => title !== dropped)
  const longest = Math.max(by.length, ...groups.map(({ name }) => printable(name).length))
  const nameWidth = Math.min(longest, Math.max(room(), LEAST_NAME_WIDTH))
  const barWidth = live ? Math.max(0, Math.min(BAR_WIDTH, room() - nameWidth - 2)) : 0

  const line = (name: string, text: (column: Column) => string): string =>
    fitted(name, nameWidth) + columns.map((column) => text(column).padStart(column.width)).join('')
  return [
    paint(
      'bold',
      line(by.toUpperCase(), ({ title }) => title),
    ),
    ...groups.map((group) => {
      const bar = '█'.repeat(Math.round(group.recent_share * barWidth))
      const text = `${line(printable(group.name), ({ cell }) => cell(group))}  ${bar}`.trimEnd()
      if (live && group.recent_share === 0) return paint('dim', text)
      return group.errors > 0 ? paint('red', text) : text
    }),
  ]
}

const SHOWN_CAUSES = 5
const SHOWN_GROUPS = 8

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** In UTC, like the pods' logs that it will be compared with. */
function timestamp(time: string, offsetMs: number): string {
  return `${time.slice(11)} ${`+${(offsetMs / 1000).toFixed(2)}s`.padStart(9)}`
}

export function eventLine(event: WatchEvent, paint: Paint): string {
  if ('pod' in event) {
    const { pod, at, offset_ms, away_ms = 0 } = event
    const what = {
      first_seen: 'first answered',
      left: 'left',
      returned: `came back after ${formatSpan(away_ms)}`,
    }
    const line = `${timestamp(at, offset_ms)}  ${printable(pod)} ${what[event.event]}`
    return event.event === 'left' ? paint('yellow', line) : line
  }
  const { started_at, offset_ms, duration_ms, ongoing, causes } = event
  const failures = Object.entries(causes).map(([cause, count]) => `${count} x ${printable(cause)}`)
  const length = `${formatSpan(duration_ms)}${ongoing ? ' so far' : ''}`
  return paint('red', `${timestamp(started_at, offset_ms)}  outage of ${length} (${failures.join(', ')})`)
}

export function eventLines({ outages, pod_events }: Summary, paint: Paint): string[] {
  return [...pod_events, ...outages]
    .sort((a, b) => a.offset_ms - b.offset_ms)
    .map((event) => eventLine(event, paint))
}

export function headingLine({ url, rate, keep_alive }: Summary): string {
  return `Watching ${printable(url)} at ${rate}/s, ${keep_alive ? 'keeping connections' : 'a new connection each time'}`
}

export function totalsLine({ duration_ms, requests, errors, unfinished, skipped }: Summary): string {
  const parts = [
    counted(requests, 'request'),
    counted(errors, 'error') + (errors > 0 ? ` (${percent(errors / requests)})` : ''),
    unfinished > 0 && `${unfinished} in flight`,
    skipped > 0 && `${skipped} skipped as this machine could not keep up`,
  ]
  return `${(duration_ms / 1000).toFixed(1)}s: ${parts.filter(Boolean).join(', ')}`
}

export function outagesLine(
  { outage_count, outage_total_ms, outage_longest_ms, outages }: Summary,
  paint: Paint,
): string {
  if (outage_count === 0) return 'No outage'
  const lengths =
    outage_count === 1
      ? ` of ${formatSpan(outage_total_ms)}`
      : `, ${formatSpan(outage_total_ms)} in all, the longest ${formatSpan(outage_longest_ms)}`
  return paint(
    'red',
    `${counted(outage_count, 'outage')}${lengths}${outages.at(-1)?.ongoing ? ', not over' : ''}`,
  )
}

export function causeLines({ error_causes }: Summary): string[] {
  return error_causes
    .slice(0, SHOWN_CAUSES)
    .map(({ detail, requests }) => `${requests} x ${printable(detail)}`)
}

/** Totals, latency and shares in one line, for a log. */
export function progressLine(summary: Summary): string {
  const busiest = summary.groups.toSorted((a, b) => b.share - a.share)
  const shares = busiest
    .slice(0, SHOWN_GROUPS)
    .map(({ name, share }) => `${printable(name)} ${percent(share)}`)
  if (busiest.length > SHOWN_GROUPS) shares.push(`${busiest.length - SHOWN_GROUPS} more`)
  const { latency_ms } = summary
  const latency = latency_ms && `p50 ${formatSpan(latency_ms.p50)}, p99 ${formatSpan(latency_ms.p99)}`
  return [totalsLine(summary), latency, shares.join(', ')].filter(Boolean).join('; ')
}

export function summaryLines(summary: Summary, paint: Paint): string[] {
  const sections = [
    [
      totalsLine(summary),
      summary.requests > 0 ? outagesLine(summary, paint) : 'No request has ended, so nothing is known',
    ],
    summary.groups.length > 0 ? groupTable(summary, paint) : [],
    causeLines(summary),
    eventLines(summary, paint),
  ]
  return sections.flatMap((lines) => (lines.length > 0 ? ['', ...lines] : []))
}

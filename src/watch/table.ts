import { formatSpan, type Paint, printable } from '../lib/terminal.js'
import { type GroupSummary, RECENT_SECONDS } from './groups.js'
import type { Summary } from './summary.js'

const LEAST_NAME_WIDTH = 12
const BAR_WIDTH = 20

export function percent(share: number): string {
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

/** What a narrow terminal does without, in this order. */
const DISPENSABLE = ['P90', 'REQUESTS', 'P50', 'SHARE']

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
  for (const dropped of DISPENSABLE)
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

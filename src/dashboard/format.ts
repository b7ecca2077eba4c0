export function milliseconds(ms: number): string {
  if (ms >= 1000) return `${(ms / 1000).toFixed(2)} s`
  return `${ms.toFixed(ms < 10 ? 1 : 0)} ms`
}

export function percent(part: number, whole: number): string {
  return `${((100 * part) / whole).toFixed(1)}%`
}

export function clock(time: string | number): string {
  return new Date(time).toLocaleTimeString([], { hourCycle: 'h23' })
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`
}

export function pretty(value: unknown): string {
  return JSON.stringify(value, null, 2)
}

/** A string's UTF-8 bytes, one character for each, as headers and `btoa` take them. */
export function utf8Bytes(text: string): string {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('')
}

/** In the order of each group's first item. */
export function grouped<T, Key>(items: T[], keyOf: (item: T) => Key): [Key, T[]][] {
  const groups = new Map<Key, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    if (!groups.get(key)?.push(item)) groups.set(key, [item])
  }
  return [...groups]
}

/** The time of day of a `performance.now()` reading. */
export function clockAt(ms: number): string {
  return clock(Date.now() + ms - performance.now())
}

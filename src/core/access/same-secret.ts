import { createHash, timingSafeEqual } from 'node:crypto'

export function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

/** Compares in a time that gives away neither the content nor the length. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(digest(a), digest(b))
}

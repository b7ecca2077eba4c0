import { useEffect, useState } from 'preact/hooks'
import { messageOf } from '../lib/errors.js'

/** Draws the component again whenever the window has this event. */
export function useWindowEvent(name: string): void {
  const [, setCount] = useState(0)
  useEffect(() => {
    const redraw = (): void => setCount((count) => count + 1)
    addEventListener(name, redraw)
    return () => removeEventListener(name, redraw)
  }, [name])
}

export interface Loaded<T> {
  value?: T
  error?: string
  reload: () => void
}

/** Loads at once, and again `everyMs` after each result. The last good value stays beside an error. */
export function useLoad<T>(load: (signal: AbortSignal) => Promise<T>, everyMs?: number): Loaded<T> {
  const [state, setState] = useState<{ value?: T; error?: string }>({})
  const [turn, setTurn] = useState(0)
  const reload = (): void => setTurn((count) => count + 1)

  useEffect(() => {
    const controller = new AbortController()
    let timer: number | undefined
    const settle = (change: typeof state): void => {
      if (controller.signal.aborted) return
      setState((before) => ({ ...before, ...change }))
      if (everyMs) timer = window.setTimeout(reload, everyMs)
    }
    load(controller.signal).then(
      (value) => settle({ value, error: undefined }),
      (error) => settle({ error: messageOf(error) }),
    )
    return () => {
      controller.abort()
      clearTimeout(timer)
    }
  }, [turn])
  return { ...state, reload }
}

export interface Action {
  busy: boolean
  error?: string
  run: (work: () => Promise<unknown>) => void
}

/** Something that the user starts: one at a time, with its failure kept for showing. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false })
  const run = (work: () => Promise<unknown>): void => {
    if (state.busy) return
    setState({ busy: true })
    Promise.resolve()
      .then(work)
      .then(
        () => setState({ busy: false }),
        (error) => setState({ busy: false, error: messageOf(error) }),
      )
  }
  return { ...state, run }
}

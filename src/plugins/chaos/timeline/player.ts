import type { App } from '../../../core/types.js'
import type { RuleBook } from '../faults/rule-book.js'
import type { StepSpec } from './schema.js'
import { locate, type Position, type Script } from './script.js'

/** Timers do not follow the clock when it is corrected, so the player looks at it at least this often. */
const LONGEST_WAIT_MS = 1000

export interface TimelineStatus {
  state: 'queued' | 'playing' | 'stopped'
  /** An index into `steps`. */
  step: number | null
  cycle: number | null
  next_change_at: string | null
  start_at: string | null
  loop: boolean
  steps: StepSpec[]
}

function timestamp(ms: number | undefined): string | null {
  return ms === undefined ? null : new Date(ms).toISOString()
}

/** Plays one timeline at a time. The step follows from the clock alone, so replicas agree and a loop never drifts. */
export class Player {
  private loaded: { script: Script; start: number } | undefined
  private position: Position | undefined
  private nextChange: number | undefined
  private timer: NodeJS.Timeout | undefined
  private undo: (() => void)[] = []

  constructor(
    private readonly app: App,
    private readonly book: RuleBook,
  ) {}

  status(): TimelineStatus {
    const { position, nextChange, loaded } = this
    return {
      state: position ? 'playing' : nextChange === undefined ? 'stopped' : 'queued',
      step: position?.index ?? null,
      cycle: position?.cycle ?? null,
      next_change_at: timestamp(nextChange),
      start_at: timestamp(loaded?.start),
      loop: loaded?.script.spec.loop ?? false,
      steps: loaded?.script.spec.steps ?? [],
    }
  }

  /** Replaces whatever is playing. */
  play(script: Script): void {
    const start = script.startAt ?? Date.now()
    this.loaded = { script, start }
    this.app.log.info({ start_at: timestamp(start), steps: script.steps.length }, 'timeline set')
    this.follow(script, start)
  }

  stop(how: 'stopped' | 'ended' = 'stopped'): void {
    if (how === 'ended' || this.nextChange !== undefined) this.app.log.info(`timeline ${how}`)
    clearTimeout(this.timer)
    this.nextChange = undefined
    this.enter(undefined, 0)
  }

  private follow(script: Script, start: number): void {
    const elapsed = Date.now() - start
    const position = locate(script, elapsed)
    if (!position && elapsed >= 0) {
      this.stop('ended')
      return
    }
    if (position?.step !== this.position?.step || position?.cycle !== this.position?.cycle)
      this.enter(position, elapsed)

    const ends = position?.ends ?? 0
    this.nextChange = start + ends
    clearTimeout(this.timer)
    this.timer = setTimeout(
      () => this.follow(script, start),
      Math.min(ends - elapsed, LONGEST_WAIT_MS),
    ).unref()
  }

  private enter(position: Position | undefined, elapsed: number): void {
    const previous = this.undo
    this.position = position
    this.undo = position ? this.apply(position, elapsed - position.began) : []
    // Only now, so that a probe which fails in both steps does not pass for a moment between them.
    for (const undo of previous) undo()
  }

  private apply({ step, index, cycle }: Position, late: number): (() => void)[] {
    const { log, probes } = this.app
    const ids = step.rules.flatMap((rule) => {
      // A rule's own `for` counts from when the step began, also for a replica that joins later.
      const lifetime = rule.lifetime === undefined ? undefined : rule.lifetime - late
      return lifetime !== undefined && lifetime <= 0
        ? []
        : this.book.add({ ...rule, lifetime }, 'timeline').id
    })
    log.info({ step: index, cycle, faults: ids, failing: step.failing }, `timeline step ${index}`)
    return [
      ...ids.map((id) => () => void this.book.remove(id)),
      ...step.failing.map((name) =>
        probes[name].hold(`step ${index} of the timeline fails it; DELETE /timeline stops that`),
      ),
    ]
  }
}

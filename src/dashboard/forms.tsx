import type { ComponentChildren, VNode } from 'preact'
import type { Action } from './hooks.js'
import { Problem } from './parts.js'

/** A form's text fields by name. An empty one is undefined, so that it is left out of a JSON body. */
export type Values = Record<string, string | undefined>

interface FormProps {
  label: string
  action: Action
  submit: (values: Values, data: FormData) => Promise<unknown>
  children: ComponentChildren
}

export function Form({ label, action, submit, children }: FormProps): VNode {
  const onSubmit = (event: Event & { currentTarget: HTMLFormElement }): void => {
    event.preventDefault()
    const data = new FormData(event.currentTarget)
    const values: Values = Object.fromEntries(
      [...data].map(([name, value]) => [name, String(value).trim() || undefined]),
    )
    for (const { name, dataset } of event.currentTarget.querySelectorAll<HTMLInputElement>('[data-unit]'))
      if (/^[\d.\s-]+$/.test(values[name] ?? '')) values[name] += dataset.unit ?? ''
    action.run(() => submit(values, data))
  }
  return (
    <form class="fields" aria-label={label} aria-busy={action.busy} onSubmit={onSubmit}>
      {children}
      <Problem text={action.error} />
    </form>
  )
}

const UNITS = { ms: 'ms', s: 'seconds', m: 'minutes' }

interface FieldProps {
  label: string
  name: string
  initial?: string
  example?: string
  required?: boolean
  /** For a duration: what a bare number means. The label shows it. */
  unit?: keyof typeof UNITS
  type?: 'text' | 'password' | 'file'
  /** `wide` takes the room that is left on its row, and `full` a row of its own. */
  size?: 'wide' | 'full'
  /** Makes it a text area. */
  rows?: number
}

export function Field({
  label,
  name,
  initial,
  example,
  required,
  unit,
  type = 'text',
  size,
  rows,
}: FieldProps): VNode {
  const shared = {
    name,
    required,
    'data-unit': unit,
    defaultValue: initial,
    placeholder: example,
    spellcheck: false,
    autocapitalize: 'off',
  } as const
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is in either branch
    <label class={`field ${size ?? ''}`}>
      <span>{unit ? `${label}, ${UNITS[unit]}` : label}</span>
      {rows ? <textarea {...shared} rows={rows} /> : <input {...shared} type={type as 'text'} />}
    </label>
  )
}

interface SelectProps {
  label: string
  name?: string
  /** Each value with its words. */
  options: [value: string, words: string][]
  value?: string
  size?: 'full'
  onChange?: (value: string) => void
}

export function Select({ label, name, options, value, size, onChange }: SelectProps): VNode {
  // A chosen pod may go away. Another one must not take its place unnoticed.
  const isGone = value !== undefined && !options.some(([each]) => each === value)
  return (
    <label class={`field ${size ?? ''}`}>
      <span>{label}</span>
      <select name={name} value={value} onChange={(event) => onChange?.(event.currentTarget.value)}>
        {options.map(([each, words]) => (
          <option key={each} value={each}>
            {words}
          </option>
        ))}
        {isGone && <option value={value}>{value} (gone)</option>}
      </select>
    </label>
  )
}

export function Check({ label, name, initial }: { label: string; name: string; initial?: boolean }): VNode {
  return (
    <label class="check">
      <input type="checkbox" name={name} defaultChecked={initial} />
      {label}
    </label>
  )
}

/** Lines of `name` + `separator` + `value`, as typed into a text area. */
export function parseLines(what: string, text: string | undefined, separator: ':' | '='): [string, string][] {
  const lines = (text ?? '').split(/\r?\n/).filter((line) => line.trim() !== '')
  return lines.map((line) => {
    const at = line.indexOf(separator)
    if (at < 1) throw new Error(`${what}: "${line}" is not name${separator}value`)
    return [line.slice(0, at).trim(), line.slice(at + 1).trim()]
  })
}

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
    const values = Object.fromEntries(
      [...data].map(([name, value]) => [name, String(value).trim() || undefined]),
    )
    action.run(() => submit(values, data))
  }
  return (
    <form class="fields" aria-label={label} aria-busy={action.busy} onSubmit={onSubmit}>
      {children}
      <Problem text={action.error} />
    </form>
  )
}

interface FieldProps {
  label: string
  name: string
  initial?: string
  example?: string
  required?: boolean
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
  type = 'text',
  size,
  rows,
}: FieldProps): VNode {
  const shared = {
    name,
    required,
    defaultValue: initial,
    placeholder: example,
    spellcheck: false,
    autocapitalize: 'off',
  } as const
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is in either branch
    <label class={`field ${size ?? ''}`}>
      <span>{label}</span>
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
  onChange?: (value: string) => void
}

export function Select({ label, name, options, value, onChange }: SelectProps): VNode {
  return (
    <label class="field">
      <span>{label}</span>
      <select name={name} value={value} onChange={(event) => onChange?.(event.currentTarget.value)}>
        {options.map(([each, words]) => (
          <option key={each} value={each}>
            {words}
          </option>
        ))}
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

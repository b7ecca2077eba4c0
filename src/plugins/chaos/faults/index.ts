import type { App } from '../../../core/types.js'
import { parseDocument } from '../../../lib/document.js'
import { fromSetting } from '../../../lib/errors.js'
import { validator } from '../../../lib/validation.js'
import { injectFaults } from './inject.js'
import { faultRoutes } from './routes.js'
import { compileRule, compileRules, type Rule } from './rule.js'
import { RuleBook } from './rule-book.js'
import { RuleList, RuleSpec } from './schema.js'

/** A list of rules, or one by itself. */
export function parseRules(text: string): Rule[] {
  return parseDocument(text, (value) => {
    // A value that is all comments, or `null` from a chart's template, sets no rule.
    if (value === null) return []
    if (Array.isArray(value)) return compileRules(validator(RuleList, { name: 'the rules' })(value))
    return [compileRule(validator(RuleSpec, { name: 'a rule' })(value))]
  })
}

export function registerFaults(app: App): RuleBook {
  const { FAULTS } = app.config
  const initial = FAULTS === undefined ? [] : fromSetting('FAULTS', () => parseRules(FAULTS))
  const book = new RuleBook(app)
  app.decorate('faults', book)
  injectFaults(app, book)
  faultRoutes(app, book)

  // Not sooner, or the wait for a sidecar would use up a rule's `for`.
  app.lifecycle.on('listening', () => {
    for (const rule of initial) book.add(rule, 'setting')
  })
  app.addHook('onClose', async () => book.clear())
  return book
}

/** A line of the list under Traffic's axis. */
export function event(page, hasText) {
  return page.getByRole('list', { name: 'Changes and incidents' }).getByRole('listitem').filter({ hasText })
}

/** What the marks on the axis say, oldest first. */
export async function marks(page) {
  const listed = event(page).filter({ has: page.locator('.mark') })
  return (await listed.locator('span').allTextContents()).reverse()
}

/** Sends the fault form, with `fields` by their labels. It lasts longer than any test. */
export async function inject(page, target, fields) {
  const form = page.getByRole('form', { name: 'Fault' })
  await page.getByRole('combobox', { name: 'Target' }).selectOption({ label: target })
  await page.getByRole('combobox', { name: 'For' }).selectOption('5m')
  for (const [label, value] of Object.entries(fields)) await form.getByLabel(label).fill(value)
  await form.and(page.locator('[aria-busy=false]')).getByRole('button', { name: 'Inject' }).click()
}

export async function diagnose(page, pod, target) {
  const from = page.getByRole('combobox', { name: 'From' })
  const option = from.locator('option').filter({ hasText: new RegExp(`^${pod}( |$)`) })
  await from.selectOption(await option.first().getAttribute('value'))
  await page.getByLabel('URL or host:port').fill(target)
  await page.keyboard.press('Enter')
}

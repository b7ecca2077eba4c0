import type { PageSettings } from '../plugins/ui/ui.js'

export const settings: PageSettings = JSON.parse(document.body.dataset.settings ?? '')

/** Taken from the page's own address, so it holds whether or not an ingress strips it. */
export const base = location.pathname.replace(/\/ui\/?$/, '')

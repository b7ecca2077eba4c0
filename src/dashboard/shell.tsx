import type { VNode } from 'preact'
import { credentials } from './api.js'
import { BinsView } from './bins/view.js'
import { DiagnoseView } from './diagnose/view.js'
import { FleetView } from './fleet/view.js'
import { useWindowEvent } from './hooks.js'
import { ReferenceView } from './reference/view.js'
import { RequestView } from './request/view.js'
import { settings } from './settings.js'
import { ThemeButton } from './theme.js'
import { TrafficView } from './traffic/view.js'
import { Unlock } from './unlock.js'

interface View {
  title: string
  /** `item` is what follows the view's name in the address, as in `#bins/hooks`. */
  Component: (props: { item: string | undefined }) => VNode
  /** The group of control routes that it calls. */
  controls?: string
}

const TRAFFIC: View = { title: 'Traffic', Component: TrafficView }
const VIEWS = [
  TRAFFIC,
  { title: 'Fleet', Component: FleetView, controls: 'fleet' },
  { title: 'Diagnose', Component: DiagnoseView, controls: 'network' },
  { title: 'Bins', Component: BinsView, controls: 'bins' },
  { title: 'Request', Component: RequestView },
  { title: 'API', Component: ReferenceView },
].filter(({ controls = '' }: View) => !settings.disabled_groups.includes(controls))

export function Shell(): VNode {
  useWindowEvent('hashchange')
  useWindowEvent('credentials')
  const [name, item] = location.hash.slice(1).split('/')
  const view: View = VIEWS.find(({ title }) => title.toLowerCase() === name) ?? TRAFFIC
  const unlocked = credentials.get() !== null
  document.title = `${view.title} · infrabin`

  return (
    <>
      <header class="top">
        <h1>infrabin</h1>
        <nav aria-label="Views">
          {VIEWS.map(({ title }) => (
            <a
              key={title}
              href={`#${title.toLowerCase()}`}
              aria-current={title === view.title ? 'page' : undefined}
            >
              {title}
            </a>
          ))}
        </nav>
        <div class="row">
          {unlocked && (
            <button type="button" class="quiet" onClick={() => credentials.set(null)}>
              Lock
            </button>
          )}
          <ThemeButton />
        </div>
      </header>
      <main>
        {view.controls && settings.schemes.length > 0 && !unlocked ? (
          <Unlock />
        ) : (
          <view.Component item={item} />
        )}
      </main>
      <footer>
        infrabin {settings.release}, served by {settings.pod}
      </footer>
    </>
  )
}

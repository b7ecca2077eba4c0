import type { VNode } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'

const STORED = 'infrabin.theme'
const NEXT: Record<string, string> = { auto: 'light', light: 'dark', dark: 'auto' }

export function ThemeButton(): VNode {
  const [theme, setTheme] = useState(localStorage.getItem(STORED) ?? 'auto')
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme
    localStorage.setItem(STORED, theme)
  }, [theme])
  return (
    <button type="button" class="quiet" onClick={() => setTheme(NEXT[theme] ?? 'auto')}>
      Theme: {theme}
    </button>
  )
}

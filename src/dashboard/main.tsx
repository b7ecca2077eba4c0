import { render } from 'preact'
import { Shell } from './shell.js'
import './styles/base.css'
import './styles/controls.css'
import './styles/views.css'
import './styles/traffic.css'

render(<Shell />, document.body.appendChild(document.createElement('div')))

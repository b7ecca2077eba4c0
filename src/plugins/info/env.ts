import { Type } from '@sinclair/typebox'
import { maskedEnvironment } from '../../core/environment.js'
import type { Routes } from '../../core/types.js'
import { HttpError } from '../../lib/errors.js'

export const env: Routes = (app, { config }) => {
  const variables = maskedEnvironment(config)

  app.get(
    '/env',
    {
      config: { access: 'control' },
      schema: { summary: 'Every environment variable, with secrets masked' },
    },
    () => Object.fromEntries(variables),
  )

  app.get(
    '/env/:name',
    {
      config: { access: 'control' },
      schema: {
        summary: 'One environment variable, masked if it is secret',
        params: Type.Object({ name: Type.String() }),
      },
    },
    ({ params: { name } }) => {
      if (!variables.has(name)) throw new HttpError(404, `the variable ${name} is not set`)
      return { [name]: variables.get(name) }
    },
  )
}

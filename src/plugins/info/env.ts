import { Type } from '@sinclair/typebox'
import { maskedEnvironment } from '../../core/environment.js'
import type { Routes } from '../../core/types.js'
import { HttpError } from '../../lib/errors.js'

const Variables = Type.Record(Type.String(), Type.String(), { description: 'Values by name' })

export const env: Routes = (app, { config }) => {
  const variables = maskedEnvironment(config, config.ENV_REVEAL)

  app.get(
    '/env',
    {
      config: { access: 'control' },
      schema: { summary: 'Every environment variable, with secrets masked', response: { 200: Variables } },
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
        response: { 200: Variables },
      },
    },
    ({ params: { name } }) => {
      const value = variables.get(name)
      if (value === undefined) throw new HttpError(404, `the variable ${name} is not set`)
      return { [name]: value }
    },
  )
}

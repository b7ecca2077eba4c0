import { Type } from '@sinclair/typebox'
import type { Routes } from '../../core/types.js'
import { HttpError } from '../../lib/errors.js'
import { OneOf } from '../../lib/schemas.js'
import { type InterfaceAddress, interfaceReader } from './interfaces.js'

const FamilyQuery = Type.Object({
  family: Type.Optional(OneOf(['4', '6', 'all'], { default: '4', description: 'Which addresses to show' })),
})

function ofFamily(addresses: InterfaceAddress[], family = '4'): InterfaceAddress[] | { message: string } {
  const shown = addresses.filter(({ addr }) => family === 'all' || addr.includes(':') === (family === '6'))
  return shown.length > 0 ? shown : { message: `${family === '6' ? 'AF_INET6' : 'AF_INET'} data missing` }
}

export const networks: Routes = (app) => {
  const readInterfaces = interfaceReader()

  app.get(
    '/networks',
    {
      config: { access: 'control' },
      schema: { summary: 'Every network interface with its addresses', querystring: FamilyQuery },
    },
    async ({ query }) => {
      const interfaces = [...(await readInterfaces())]
      return Object.fromEntries(
        interfaces.map(([name, addresses]) => [name, ofFamily(addresses, query.family)]),
      )
    },
  )

  app.get(
    '/network/:name',
    {
      config: { access: 'control' },
      schema: {
        summary: 'One network interface',
        params: Type.Object({ name: Type.String() }),
        querystring: FamilyQuery,
      },
    },
    async ({ params: { name }, query }) => {
      const addresses = (await readInterfaces()).get(name)
      if (!addresses) throw new HttpError(404, `interface ${name} not available`)
      return { [name]: ofFamily(addresses, query.family) }
    },
  )
}

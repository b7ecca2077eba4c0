import { Type } from '@sinclair/typebox'
import { clientSignal } from '../../core/response/replies.js'
import type { Routes } from '../../core/types.js'
import { HttpError, InputError, quote } from '../../lib/errors.js'
import { splitUrl } from '../../lib/urls.js'
import { MetadataClient } from './metadata-client.js'

const CREDENTIALS = /security-credentials|identity-credentials/i

/** The path is decoded by now. Whatever a server might decode again, or resolve upward, is refused. */
function checkPath(path: string): void {
  if (/[^\w.:@+=,/ -]/.test(path) || path.split('/').some((segment) => /^[. ]+$/.test(segment))) {
    throw new InputError(`${quote(path)} is not a path under latest/meta-data/`)
  }
}

export const aws: Routes = (app, { config }) => {
  const metadata = new MetadataClient(app.outbound, config.AWS_METADATA_URL)

  app.get(
    '/aws/*',
    {
      config: { access: 'control' },
      schema: {
        summary: 'A value from the EC2 metadata service',
        params: Type.Object({ '*': Type.String({ description: 'A path under latest/meta-data/' }) }),
      },
    },
    async (request, reply) => {
      // The router drops a trailing slash, which here asks for a folder's listing and is part of the answer's key.
      const path = request.params['*'] + (splitUrl(request.url).path.endsWith('/') ? '/' : '')
      checkPath(path)
      if (CREDENTIALS.test(path) && !config.AWS_ALLOW_CREDENTIALS) {
        throw new HttpError(403, `${path} holds credentials; set AWS_ALLOW_CREDENTIALS to read it`)
      }
      return { [path]: await metadata.read(path, clientSignal(reply)) }
    },
  )
}

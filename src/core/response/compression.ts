import compress, { type FastifyCompressOptions } from '@fastify/compress'
import type { App } from '../types.js'

/** A compressor takes up to some megabytes, so beyond this many answers at once the rest go out as they are. */
const MAX_COMPRESSING = 16

/**
 * Adds routes whose answers are compressed when the client asks. They get a scope of their own: anywhere else,
 * compression would hold back streams and hide what a proxy does.
 */
export async function withCompression(
  app: App,
  addRoutes: (scope: App) => void,
  options?: FastifyCompressOptions,
): Promise<void> {
  await app.register(async (scope) => {
    await scope.register(compress, { globalDecompression: false, ...options })
    let compressing = 0
    scope.addHook('onRequest', (request, reply, done) => {
      if (compressing >= MAX_COMPRESSING) delete request.headers['accept-encoding']
      else {
        compressing++
        reply.raw.once('close', () => compressing--)
      }
      done()
    })
    addRoutes(scope.withTypeProvider())
  })
}

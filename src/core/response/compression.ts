import compress, { type FastifyCompressOptions } from '@fastify/compress'
import type { App } from '../types.js'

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
    addRoutes(scope.withTypeProvider())
  })
}

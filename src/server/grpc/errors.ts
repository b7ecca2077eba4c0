import type { status } from '@grpc/grpc-js'

/** Ends a call with this status. */
export class GrpcError extends Error {
  constructor(
    readonly code: status,
    message: string,
  ) {
    super(message)
  }
}

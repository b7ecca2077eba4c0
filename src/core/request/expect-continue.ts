import type { IncomingMessage, ServerResponse } from 'node:http'

const waiting = new WeakSet<IncomingMessage>()

/** The client sent `Expect: 100-continue`, and has not been told to go on. Reading the body would tell it. */
export function awaitsContinue(request: IncomingMessage): boolean {
  return waiting.has(request)
}

/** Holds `100 Continue` back until the body is first read, so that an error can come in its place. */
export function deferContinue(request: IncomingMessage, response: ServerResponse): void {
  const { _read: read } = request
  const { writeHead } = response
  const proceed = (): void => {
    if (waiting.delete(request) && !response.headersSent && request.socket.writable) response.writeContinue()
  }
  waiting.add(request)
  request._read = (size) => {
    proceed()
    read.call(request, size)
  }
  // A route that succeeds without reading still takes the body. Otherwise HTTP/1 would have to close the connection.
  response.writeHead = (status: number, ...rest: unknown[]) => {
    if (status < 400) proceed()
    return Reflect.apply(writeHead, response, [status, ...rest])
  }
}

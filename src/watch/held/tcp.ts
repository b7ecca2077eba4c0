import { broke, lineReader, type Protocol } from './channel.js'

/** Long enough for a reset to cross a region. */
const RESET_WAIT_MS = 200

export const open: Protocol = (opening) => {
  const { socket, listener, signal } = opening
  socket.allowHalfOpen = true
  listener.headers({})
  socket.on('data', lineReader(listener.answered)).on('error', (error) => broke(opening, error))

  // The kernel closes a killed process's socket as politely as the process would have. But a server that is draining
  // goes on reading, and for a dead one the kernel answers with a reset, which the second write meets.
  socket.once('end', () => {
    socket.write('\n')
    const timer = setTimeout(() => {
      socket.write('\n', (error) => error || listener.ended('clean', 'the server closed the connection'))
    }, RESET_WAIT_MS)
    signal.addEventListener('abort', () => clearTimeout(timer))
  })
  return { send: (text) => socket.readableEnded || socket.write(`${text}\n`) }
}

export const HANDSHAKE =
  'GET /ws HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n'

/** A frame with a mask of zeros. `first` holds the opcode, and 0x80 if the frame ends its message. */
export function clientFrame(first, payload) {
  const { length } = payload
  const extended = Buffer.alloc(length < 126 ? 0 : length < 65_536 ? 2 : 8)
  if (extended.length === 2) extended.writeUInt16BE(length)
  if (extended.length === 8) extended.writeUInt32BE(length, 4)
  const marker = { 0: length, 2: 126, 8: 127 }[extended.length]
  return Buffer.concat([Buffer.from([first, 0x80 | marker]), extended, Buffer.alloc(4), payload])
}

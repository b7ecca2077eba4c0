import { createServer } from 'node:http'

createServer((request, response) => {
  if (request.url === '/delay/2') setTimeout(() => response.end(), 2000)
  else response.end()
}).listen({ port: Number(process.env.PORT), host: process.env.HOST, backlog: 65535 })

// Runs inside the cluster's network namespace, on a loopback socket that its parent opened outside it. That lets
// kubectl, Helm and tests reach the API server, and gives the cluster no way out.
import { connect, type Server } from 'node:net'

process.once('message', (message, handle) => {
  const { host, port } = message as { host: string; port: number }
  const server = handle as Server
  server.on('connection', (client) => {
    const api = connect({ host, port, noDelay: true })
    client.setNoDelay().pipe(api).pipe(client)
    client.on('error', () => api.destroy())
    api.on('error', () => client.destroy())
  })
  process.send!('listening')
})

import type { AddressInfo, Server } from 'node:net'
import { type Address, formatAddress } from './address.ts'
import { MillraceError, messageOf } from './errors.ts'

/** Port 0 takes a free one. Returns the address in use. */
export function listen(server: Server, { host, port }: Address): Promise<Address> {
  return new Promise((resolve, reject) => {
    server.on('error', (cause) => {
      const message = `Cannot listen on ${formatAddress({ host, port })}: ${messageOf(cause)}. Choose another port.`
      reject(new MillraceError('CannotListen', message, { cause }))
    })
    server.listen(port, host, () => resolve({ host, port: (server.address() as AddressInfo).port }))
  })
}

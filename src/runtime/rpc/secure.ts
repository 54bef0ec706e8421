import { createHash } from 'node:crypto'
import type { Socket } from 'node:net'
import { connect, createSecureContext, createServer, type SecureContext, type Server } from 'node:tls'
import type { Address } from '../../common/address.ts'
import { messageOf } from '../../common/errors.ts'

/** The secret that all processes of one revision of a job share. */
export type Key = () => string

/**
 * TLS with a pre-shared key and forward secrecy. With this one suite, no certificate can stand in for the key, as it
 * could in TLS 1.3. No authority is loaded either, which saves each process some memory.
 */
const SUITE = {
  ciphers: 'ECDHE-PSK-CHACHA20-POLY1305',
  minVersion: 'TLSv1.2',
  maxVersion: 'TLSv1.2',
  ca: [] as string[],
} as const
const HANDSHAKE_MS = 10_000

export const WRONG_KEY = 'it has the key of another job, or of another revision'

let context: SecureContext | undefined

const pskOf = (key: Key) => createHash('sha256').update(key()).digest()

/** `onPeer` gets only sockets whose other end has proved the key. */
export function createKeyedServer(key: Key, onPeer: (socket: Socket) => void, onWrongKey = () => {}): Server {
  const options = { ...SUITE, handshakeTimeout: HANDSHAKE_MS, pskCallback: () => pskOf(key) }
  return createServer(options, onPeer).on('tlsClientError', (error, socket) => {
    socket.destroy()
    if (isWrongKey(error)) onWrongKey()
  })
}

/** What is written to it leaves only once the other end has proved the key. */
export function dial(address: Address, key: Key): Socket {
  return connect({
    ...address,
    secureContext: (context ??= createSecureContext(SUITE)),
    pskCallback: () => ({ identity: 'millrace', psk: pskOf(key) }),
    checkServerIdentity: () => undefined,
  })
}

export function explainSocketError(error: unknown): string {
  return isWrongKey(error) ? WRONG_KEY : messageOf(error)
}

function isWrongKey(error: unknown): boolean {
  return messageOf(error).includes('bad record mac')
}

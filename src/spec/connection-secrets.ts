// How the Secrets of `spec.connections` reach a job's processes. Executors' threads load this file, so it imports no zod.
import { existsSync } from 'node:fs'
import { MillraceError } from '../common/errors.ts'
import { readSmallFile, whyUnreadable } from '../common/files.ts'
import { decodeJavaText } from '../common/text.ts'
import { mountPath } from './client/references.ts'
import type { ConnectionSpec } from './connections.ts'

/** An entry of `spec.connections`, with the folder where this process finds the job's Secrets. */
export type ConnectionSettings = ConnectionSpec & { mounts?: string }

/** The secrets that a connection may have, each with the field that names it. */
export function secretsOf({ urlSecretRef, passwordSecretRef, tls, redis, zooKeeper }: ConnectionSpec) {
  return {
    url: { ref: urlSecretRef, path: ['urlSecretRef'] },
    password: { ref: passwordSecretRef, path: ['passwordSecretRef'] },
    ca: { ref: tls?.caSecretRef, path: ['tls', 'caSecretRef'] },
    cert: { ref: tls?.certSecretRef, path: ['tls', 'certSecretRef'] },
    key: { ref: tls?.keySecretRef, path: ['tls', 'keySecretRef'] },
    sentinelPassword: {
      ref: redis?.sentinelLogin?.passwordSecretRef,
      path: ['redis', 'sentinelLogin', 'passwordSecretRef'],
    },
    previousPassword: {
      ref: zooKeeper?.previousLogin?.passwordSecretRef,
      path: ['zooKeeper', 'previousLogin', 'passwordSecretRef'],
    },
  }
}

export type SecretName = keyof ReturnType<typeof secretsOf>

/**
 * Secrets are mounted as files, which the kubelet keeps current. Millrace 0.1.0 knows these four only as environment
 * variables, and a job's image may be older or newer than the operator. So pods get both, and the file wins.
 */
export const SECRETS_IN_VARIABLES = ['password', 'ca', 'cert', 'key'] as const satisfies SecretName[]

export function secretVariable(connectionIndex: number, secret: SecretName): string {
  return `MILLRACE_CONNECTION_${connectionIndex}_${secret.toUpperCase()}`
}

/** The secret as it is now. Undefined if the connection has none. `index` is its place in `spec.connections`. */
export function readSecret(connection: ConnectionSettings, index: number, secret: SecretName): Buffer | undefined {
  const { ref, path } = secretsOf(connection)[secret]
  if (ref === undefined) return undefined
  const file = connection.mounts && mountPath(connection.mounts, { kind: 'Secret', ...ref })
  const variable = process.env[secretVariable(index, secret)]
  if (!file || (variable !== undefined && !existsSync(file)))
    return variable === undefined ? undefined : Buffer.from(variable)
  try {
    return readSmallFile(file)
  } catch (error) {
    const message = `spec.connections[${index}].${path.join('.')} cannot be read: ${whyUnreadable(error)}. Check the key "${ref.key}" of the Secret "${ref.name}".`
    throw new MillraceError('CredentialsUnusable', message, { retriable: true })
  }
}

/** A Secret made from a file or with echo ends in a line break that is not part of its value. */
export function readSecretText(connection: ConnectionSettings, index: number, secret: SecretName): string | undefined {
  const bytes = readSecret(connection, index, secret)
  return bytes && decodeJavaText(bytes, secretsOf(connection)[secret].path.join('.')).replace(/\n+$/, '')
}

/** Until its Secret has been read, a connection that has only a URL may be for either database. */
export function mayBeOfKind(connection: ConnectionSpec, kind: keyof ConnectionSpec): boolean {
  const isOpen = connection.urlSecretRef !== undefined && !connection.postgres && !connection.redis
  return isOpen ? kind === 'postgres' || kind === 'redis' : connection[kind] !== undefined
}

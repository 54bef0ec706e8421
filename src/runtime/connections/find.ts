import { invalidJob } from '../../api/checks.ts'
import { suggestion } from '../../common/nearest.ts'
import {
  type ConnectionSettings,
  mayBeOfKind,
  readSecret,
  readSecretText,
  type SecretName,
} from '../../spec/connection-secrets.ts'
import type { ConnectionKind, ConnectionSpec } from '../../spec/connections.ts'
import { readDatabaseUrl } from '../../spec/database-url/read.ts'

/** Each use reads the Secret anew, and so finds what has been rotated. */
export interface Login {
  username: string | undefined
  readonly password: string | undefined
  hasTls: boolean
  hasUrl: boolean
  secret(name: SecretName): Buffer | undefined
  secretText(name: SecretName): string | undefined
  readUrl(): ReturnType<typeof readDatabaseUrl>
}

export type Connection<Kind extends ConnectionKind> = NonNullable<ConnectionSpec[Kind]> & Login & { name: string }

/** Finds a connection by kind and name, and adds its secrets. Without a name, it takes the first of that kind. */
export function findConnection<Kind extends ConnectionKind>(
  connections: readonly ConnectionSettings[],
  kind: Kind,
  name?: string,
): Connection<Kind> {
  const index = connections.findIndex(
    (connection) => mayBeOfKind(connection, kind) && (name ?? connection.name) === connection.name,
  )
  const found = connections[index]
  if (found === undefined) {
    const names = connections.flatMap((connection) => (mayBeOfKind(connection, kind) ? connection.name : []))
    const hint = names.length === 0 || name === undefined ? 'Add one.' : suggestion(name, names)
    throw invalidJob(
      `spec.connections has no ${kind} connection${name === undefined ? '' : ` named "${name}"`}. ${hint}`,
    )
  }
  const login: Login = {
    username: found.username,
    get password() {
      return readSecretText(found, index, 'password')
    },
    hasTls: found.tls !== undefined,
    hasUrl: found.urlSecretRef !== undefined,
    secret: (secret) => readSecret(found, index, secret),
    secretText: (secret) => readSecretText(found, index, secret),
    readUrl: () => readDatabaseUrl(found, index),
  }
  return Object.assign(login, found[kind]!, { name: found.name })
}

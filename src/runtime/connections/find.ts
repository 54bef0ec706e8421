import { invalidJob } from '../../api/invalid-job.ts'
import { suggestion } from '../../common/nearest.ts'
import type { ConnectionKind, ConnectionSpec } from '../../spec/connections.ts'
import { secretVariable } from '../../spec/secret-variable.ts'

export interface Login {
  username: string | undefined
  password: string | undefined
  tls: { ca?: string; cert?: string; key?: string } | undefined
}

export type Connection<Kind extends ConnectionKind> = NonNullable<ConnectionSpec[Kind]> & Login & { name: string }

/** The connection of a kind with this name, or without one the first, with its secrets. */
export function findConnection<Kind extends ConnectionKind>(
  connections: readonly ConnectionSpec[],
  kind: Kind,
  name?: string,
): Connection<Kind> {
  const index = connections.findIndex(
    (connection) => connection[kind] !== undefined && (name ?? connection.name) === connection.name,
  )
  const found = connections[index]
  if (found === undefined) {
    const names = connections.flatMap((connection) => (connection[kind] ? connection.name : []))
    const hint = names.length === 0 || name === undefined ? 'Add one.' : suggestion(name, names)
    throw invalidJob(
      `spec.connections has no ${kind} connection${name === undefined ? '' : ` named "${name}"`}. ${hint}`,
    )
  }
  const secret = (which: string) => process.env[secretVariable(index, which)]
  const login: Login = {
    username: found.username,
    // A Secret made from a file or with echo ends in a newline that is not part of the password.
    password: secret('password')?.replace(/\r?\n$/, ''),
    tls: found.tls && { ca: secret('ca'), cert: secret('cert'), key: secret('key') },
  }
  return Object.assign({}, found[kind]!, login, { name: found.name })
}

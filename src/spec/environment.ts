import { secretsOf } from './connections.ts'
import type { FieldPath } from './problems.ts'
import type { JobSpec } from './schema.ts'
import { secretVariable } from './secret-variable.ts'

export type Variable = NonNullable<JobSpec['env']>[number]

/** The environment of a job's processes, each variable with the field that it comes from. */
export function variablesOf({ env = [], connections = [] }: JobSpec): { variable: Variable; path: FieldPath }[] {
  const secrets = connections.flatMap((connection, index) =>
    secretsOf(connection).flatMap(({ secret, ref: secretKeyRef, path }) => {
      const variable = { name: secretVariable(index, secret), valueFrom: { secretKeyRef } }
      return secretKeyRef ? { variable, path: ['spec', 'connections', index, ...path] } : []
    }),
  )
  return [...env.map((variable, index) => ({ variable, path: ['spec', 'env', index, 'valueFrom'] })), ...secrets]
}

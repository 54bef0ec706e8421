import { passwordVariable } from './connections.ts'
import type { FieldPath } from './problems.ts'
import type { JobSpec } from './schema.ts'

export type Variable = NonNullable<JobSpec['env']>[number]

/** The environment of a job's processes, each variable with the field that it comes from. */
export function variablesOf({ env = [], connections = [] }: JobSpec): { variable: Variable; path: FieldPath }[] {
  const passwords = connections.flatMap(({ passwordSecretRef: secretKeyRef }, index) => {
    const variable = { name: passwordVariable(index), valueFrom: { secretKeyRef } }
    return secretKeyRef ? { variable, path: ['spec', 'connections', index, 'passwordSecretRef'] } : []
  })
  return [...env.map((variable, index) => ({ variable, path: ['spec', 'env', index, 'valueFrom'] })), ...passwords]
}

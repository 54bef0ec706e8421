import { GROUP } from '../spec/schema.ts'

export type Role = 'driver' | 'executor'

/** On everything that a job owns. The operator watches by this label. */
export const JOB_LABEL = `${GROUP}/job`
export const ROLE_LABEL = `${GROUP}/role`
export const REVISION_LABEL = `${GROUP}/revision`
/** A checkpoint has this label in place of `JOB_LABEL`, which keeps its constant writes out of the watch. */
export const CHECKPOINT_LABEL = `${GROUP}/checkpoint-of`

/** Names a role's Deployment. The driver's also names the Service, the account, the Role and its binding. */
export function nameOf(job: string, role: Role): string {
  return `${job}-${role}`
}

export function revisionName(job: string, revision: string): string {
  return `${job}-${revision}`
}

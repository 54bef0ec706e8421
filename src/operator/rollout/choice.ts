import { CONFIG_MAPS, CONTROLLER_REVISIONS } from '../../kubernetes/resources.ts'
import type { JobStatus } from '../../spec/status.ts'
import { type Children, deploymentSpecOf } from '../children/children.ts'
import { perRole, REVISION_LABEL, ROLE_NAMES, revisionName, SPEC_ANNOTATION, STORAGE_ANNOTATION } from '../names.ts'
import { SNAPSHOT_VERSION, templateHashOf, type Version } from '../render/version.ts'
import { forgiven } from '../status/restarts.ts'

export type Memory = Pick<JobStatus, 'rolledBack' | 'restarts' | 'completionTime' | 'waitingSince'>

/** What the status remembers holds for one spec only. */
export function memoryFor(status: JobStatus | undefined, specHash: string, revision: string): Memory {
  const { restarts, completionTime, waitingSince } = status ?? {}
  // A newer operator gives the same spec another revision, which gets its own try.
  const rolledBack = status?.rolledBack?.revision === revision ? status.rolledBack : undefined
  if (status?.specHash === specHash) return { rolledBack, restarts, completionTime, waitingSince }
  return { rolledBack: undefined, restarts: forgiven(restarts), completionTime: undefined, waitingSince: undefined }
}

export function lastGoodOf(status: JobStatus | undefined): string | undefined {
  return status?.progress?.batches ? status.progress.revision : status?.lastGoodRevision
}

/** Only the driver that saw the change reports it, so the operator's part of the status remembers the time. */
export function secretsChangedAt(status: JobStatus | undefined): string | undefined {
  return status?.progress?.secretsChangedAt ?? status?.secretsChangedAt
}

/** What the Deployments have now, if they agree and their pods could start again. */
export function liveVersion(children: Children, job: string): Version | undefined {
  const { driver, executor } = perRole((role) => children.deployment(role))
  const revision = driver?.metadata.labels?.[REVISION_LABEL]
  if (!driver || !executor || !revision || executor.metadata.labels?.[REVISION_LABEL] !== revision) return undefined
  if (!children.get(CONFIG_MAPS, revisionName(job, revision))) return undefined
  const { [SPEC_ANNOTATION]: specHash = '', [STORAGE_ANNOTATION]: storageHash = '' } = driver.metadata.annotations ?? {}
  // A pass that was cut off between the two may have left the executors on the spec before.
  const isWhole = executor.metadata.annotations?.[SPEC_ANNOTATION] === specHash
  const templates = { driver: deploymentSpecOf(driver).template, executor: deploymentSpecOf(executor).template }
  return { revision, specHash: isWhole ? specHash : '', storageHash, templates }
}

/** The last good version, while another is wanted: from its snapshot, or from the Deployments before they change. */
export function fallbackVersion(children: Children, job: string, revision: string, live: Version | undefined) {
  const name = revisionName(job, revision)
  const snapshot = children.get(CONFIG_MAPS, name) && children.get(CONTROLLER_REVISIONS, name)
  const kept = snapshot && (JSON.parse(snapshot.content) as { data: Version & { version: number } }).data
  if (kept && kept.version <= SNAPSHOT_VERSION) return kept
  return live?.revision === revision ? live : undefined
}

/** Whether the pods would change only because the operator has. */
export function isOperatorUpgrade(live: Version, wanted: Version): boolean {
  const differs = ROLE_NAMES.some((role) => templateHashOf(live, role) !== templateHashOf(wanted, role))
  return differs && live.specHash === wanted.specHash
}

import { hashOf } from '../../common/hash.ts'
import { OWN_SECRET, withoutSecrets } from '../../spec/client/inline-secrets.ts'
import { leaksIn, type Mount, mountsOf } from '../../spec/client/mounts.ts'
import { type JobCode, podInputsOf, toJobFile } from '../../spec/job-file.ts'
import { invalidSpec } from '../../spec/problems.ts'
import type { JobSpec } from '../../spec/schema.ts'
import { perRole, type Role, TEMPLATE_ANNOTATION } from '../names.ts'
import type { StoredJob } from './metadata.ts'
import { podProblems } from './pod-checks.ts'
import { type PodTemplate, podTemplate, type Surroundings } from './pods.ts'

/** What the pods of a job are made from. */
export interface Version {
  /** Pods of two revisions never work together. */
  revision: string
  /** A hash of all that the user gave. Where it is equal and the pods differ, the operator itself has changed. */
  specHash: string
  /** A hash of what decides where offsets and state are, and which are kept. A rollback must not cross a change of it. */
  storageHash: string
  templates: Record<Role, PodTemplate>
  /** Absent in a version that was read back from the cluster, whose ConfigMap and Secret are there already. */
  files?: { job: string; secrets: Record<string, string> }
}

/** The version of the format in which a `Version` is kept for a rollback. */
export const SNAPSHOT_VERSION = 1

/** What is needed beyond the job itself. */
export interface Inputs {
  /** The spec without the platform's defaults, so that a change of those counts as the operator's. Default: the job's. */
  given?: JobSpec
  /** The image for a job that names none. */
  image: string
  code: JobCode
  /** A hash of the ConfigMap values that reach the pods as variables. */
  variables?: string
  secretsChangedAt?: string
  surroundings?: Surroundings
  /** Default: those that the manifest alone shows. */
  mounts?: Mount[]
}

/** Pure. Throws `InvalidSpec` for what cannot go into a pod. */
export function versionOf(job: StoredJob, inputs: Inputs): Version {
  const { spec } = job
  const { given = spec, image: defaultImage, code, secretsChangedAt, surroundings } = inputs
  const { mounts = mountsOf(spec, job.metadata.namespace) } = inputs
  const variables = secretsChangedAt ? hashOf([inputs.variables, secretsChangedAt]) : inputs.variables
  const image = spec.image ?? defaultImage
  const { file, params, logins } = withoutSecrets(toJobFile(job, code, [image, variables]))
  const jobFile = JSON.stringify(file)
  const problems = [...podProblems(spec, jobFile), ...leaksIn(mounts)]
  if (problems.length > 0) throw invalidSpec(problems)
  return {
    revision: file.revision,
    specHash: hashOf([podInputsOf(given), code, variables]),
    storageHash: storageHashOf(spec),
    templates: perRole((role) => podTemplate(job, role, { ...surroundings, revision: file.revision, image, mounts })),
    files: {
      job: jobFile,
      secrets: { [OWN_SECRET.params]: JSON.stringify(params), [OWN_SECRET.logins]: JSON.stringify(logins) },
    },
  }
}

export function templateHashOf({ templates }: Version, role: Role): string | undefined {
  return templates[role].metadata.annotations?.[TEMPLATE_ANNOTATION]
}

function storageHashOf({ sources, checkpoint = {}, state = {}, reset, ownTopicPrefix }: JobSpec): string {
  return hashOf([
    sources.map(({ name, subscribe, subscribePattern, assign }) => [name, subscribe, subscribePattern, assign]),
    [checkpoint.store ?? 'ConfigMap', checkpoint.connection],
    [state.store ?? 'Kafka', state.topic, state.claimName, state.allowDrop],
    reset?.token,
    // Hashes that 0.1.0 stored have no place for these.
    ...(ownTopicPrefix === undefined ? [] : [ownTopicPrefix]),
    ...((state.url ?? state.keyGroups) === undefined ? [] : [[state.url, state.keyGroups]]),
  ])
}

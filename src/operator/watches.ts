import { hashOf } from '../common/hash.ts'
import type { Logger } from '../common/log.ts'
import { Cache } from '../kubernetes/cache.ts'
import type { InformerOptions } from '../kubernetes/informer.ts'
import {
  CONFIG_MAPS,
  JOBS,
  keyOf,
  type LiveJob,
  type LiveObject,
  NAMESPACES,
  type ObjectName,
  PODS,
} from '../kubernetes/resources.ts'
import type { Transport } from '../kubernetes/transport.ts'
import { formatSelector, type LabelSelector } from '../spec/location.ts'
import { CHILD_RESOURCES, type ChildCaches } from './children/children.ts'
import { toLiveChild } from './children/live-child.ts'
import { accountKeyOf, concernedByAccount } from './inputs/accounts.ts'
import { CHECKPOINT_LABEL, JOB_LABEL, jobKeyOf, REVISION_LABEL } from './names.ts'
import { type JobPod, toJobPod } from './status/pods.ts'

export interface Watches {
  jobs: Cache<LiveJob>
  pods: Cache<JobPod>
  children: ChildCaches
  /** Whether the job is in a namespace that the platform's selector takes. */
  isSelected: (job: LiveJob) => boolean
  all: Pick<Cache<LiveObject>, 'run' | 'synced' | 'hasListed'>[]
}

interface WatchOptions {
  transport: Transport
  namespaces: readonly string[]
  namespaceSelector?: LabelSelector
  log: Logger
  readersOf: (configMap: ObjectName) => Iterable<string>
  /** Called for each job that a change may concern. */
  wake: (key: string) => void
}

export function createWatches(options: WatchOptions): Watches {
  const { transport, namespaces, log, readersOf, wake } = options
  const watch = <Live extends LiveObject>(what: Omit<InformerOptions<Live>, 'log'>) =>
    new Cache(transport, namespaces, { ...what, log })
  const ofJobs = {
    labelSelector: JOB_LABEL,
    groupOf: jobKeyOf,
    onChange(before: LiveObject | undefined, after: LiveObject | undefined) {
      if (before && after && isSame(before, after)) return
      for (const key of new Set([before && jobKeyOf(before), after && jobKeyOf(after)])) if (key) wake(key)
    },
  }
  const jobs: Cache<LiveJob> = watch<LiveJob>({
    resource: JOBS,
    // kubectl keeps a second copy of the manifest there.
    trim: (job: LiveJob) => ({ ...job, metadata: { ...job.metadata, annotations: undefined } }),
    groupOf: accountKeyOf,
    onChange(before, after) {
      if (essenceOf(before) !== essenceOf(after)) wake(keyOf((after ?? before)!.metadata))
      for (const key of concernedByAccount(jobs, before, after)) wake(key)
    },
  })
  const pods = watch({ ...ofJobs, resource: PODS, trim: toJobPod })
  const children = new Map(
    CHILD_RESOURCES.map((resource) => [resource, watch({ ...ofJobs, resource, trim: toLiveChild })]),
  )
  const referable = watch<LiveObject>({
    resource: CONFIG_MAPS,
    labelSelector: `!${CHECKPOINT_LABEL},!${REVISION_LABEL}`,
    metadataOnly: true,
    trim: identityOf,
    onChange(before, after) {
      for (const key of readersOf((after ?? before)!.metadata)) wake(key)
    },
  })
  const selected = watchSelected(options, jobs)
  const isSelected = ({ metadata }: LiveJob) =>
    !selected || selected.get({ namespace: '', name: metadata.namespace }) !== undefined
  return {
    jobs,
    pods,
    children,
    isSelected,
    all: [jobs, pods, referable, ...children.values(), ...(selected ? [selected] : [])],
  }
}

function watchSelected({ transport, namespaceSelector, log, wake }: WatchOptions, jobs: Cache<LiveJob>) {
  if (namespaceSelector === undefined) return undefined
  return new Cache<LiveObject>(transport, [], {
    resource: NAMESPACES,
    labelSelector: formatSelector(namespaceSelector),
    metadataOnly: true,
    trim: identityOf,
    log,
    onChange(before, after) {
      if (before && after) return
      const { name } = (after ?? before)!.metadata
      for (const { metadata } of jobs.values()) if (metadata.namespace === name) wake(keyOf(metadata))
    },
  })
}

function identityOf({ metadata: { namespace, name, uid, resourceVersion } }: LiveObject): LiveObject {
  return { metadata: { namespace, name, uid, resourceVersion } }
}

function isSame(before: LiveObject, after: LiveObject): boolean {
  const textOf = (object: LiveObject) =>
    JSON.stringify({ ...object, metadata: { ...object.metadata, resourceVersion: '' } })
  return textOf(before) === textOf(after)
}

/** All of a job that a pass depends on. Only the autoscaler needs the figures that a driver writes every few seconds. */
function essenceOf(job: LiveJob | undefined): string | undefined {
  if (job === undefined) return undefined
  const { progress, ...status } = job.status ?? {}
  const {
    revision,
    pod,
    state,
    reason,
    message,
    executors,
    reset,
    secretsChangedAt,
    batches = 0,
    lag = 0,
  } = progress ?? {}
  const isStalled = job.status?.phase === 'Failed'
  const news = [revision, pod, state, reason, message, executors, reset, secretsChangedAt, batches > 0, lag > 0]
  const { uid, generation, deletionTimestamp } = job.metadata
  return hashOf([
    uid,
    generation,
    deletionTimestamp,
    status,
    job.spec?.executors?.autoscale || isStalled ? progress : news,
  ])
}

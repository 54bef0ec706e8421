import type { Address } from '../common/address.ts'
import { toFailure } from '../common/errors.ts'
import { hashOf } from '../common/hash.ts'
import type { Logger } from '../common/log.ts'
import { KubeClient } from '../kubernetes/client.ts'
import { isApiError } from '../kubernetes/errors.ts'
import { Informer } from '../kubernetes/informer.ts'
import { JOBS, keyOf, type LiveDeployment, type LiveJob, type Resource } from '../kubernetes/resources.ts'
import type { Transport } from '../kubernetes/transport.ts'
import { CHILD_RESOURCES, Children } from './children.ts'
import { serveHealth } from './health.ts'
import { JOB_LABEL } from './names.ts'
import { WorkQueue } from './queue.ts'
import { type Context, reconcile } from './reconcile.ts'

export interface OperatorOptions {
  transport: Transport
  /** The image of jobs that name none. */
  image: string
  /** Default: all namespaces. */
  namespace?: string | undefined
  health: Address
  log: Logger
  stop: AbortSignal
}

const QUEUE_LIMITS = { concurrency: 8, firstRetryMs: 200, maxRetryMs: 60_000 }

/** Reconciles jobs until `stop`. Jobs that are running do not need it. */
export async function runOperator(options: OperatorOptions): Promise<void> {
  const { transport, image, namespace, log, stop } = options
  const queue: WorkQueue = new WorkQueue({
    ...QUEUE_LIMITS,
    work: (key) => reconcile(context, key),
    // A conflict only means that the cache was a moment behind.
    onError: (job, error) =>
      log[isApiError(error, 'ApiConflict') ? 'debug' : 'warn']({ job }, toFailure(error).message),
  })
  const client = new KubeClient(transport, 'millrace-operator')
  const jobs = watchJobs(options, queue)
  const caches = new Map(CHILD_RESOURCES.map((resource) => [resource, watchChildren(options, resource, queue)]))
  const context: Context = { client, jobs, children: new Children(client, caches), image, log }

  let synced = false
  using _health = await serveHealth(options.health, () => synced)
  const informers = [jobs, ...caches.values()]
  const stopped = Promise.all(informers.map((informer) => informer.run(stop)))
  await Promise.race([stopped, Promise.all(informers.map((informer) => informer.synced))])
  if (stop.aborted) return
  synced = true
  log.info({ image, namespace }, 'Watching jobs')
  queue.start()
  await stopped
  await queue.stop()
}

function watchJobs({ transport, namespace, log }: OperatorOptions, queue: WorkQueue) {
  return new Informer<LiveJob>(transport, {
    resource: JOBS,
    namespace,
    log,
    onChange(before, after) {
      const job = after ?? before
      if (job && essenceOf(before) !== essenceOf(after)) queue.add(keyOf(job.metadata))
    },
  })
}

/** All of a job that a pass depends on, which leaves out the counters that its driver writes every few seconds. */
function essenceOf(job: LiveJob | undefined): string | undefined {
  if (job === undefined) return undefined
  const progress = { ...job.status?.progress, batchId: 0, records: 0, lag: 0 }
  return hashOf([
    { ...job.metadata, resourceVersion: '' },
    { ...job.status, progress },
  ])
}

function watchChildren({ transport, namespace, log }: OperatorOptions, resource: Resource, queue: WorkQueue) {
  return new Informer<LiveDeployment>(transport, {
    resource,
    namespace,
    labelSelector: JOB_LABEL,
    log,
    trim: ({ metadata, status }) => ({ metadata, status }),
    onChange(before, after) {
      const metadata = (before ?? after)?.metadata
      const name = metadata?.labels?.[JOB_LABEL]
      if (metadata && name) queue.add(keyOf({ namespace: metadata.namespace, name }))
    },
  })
}

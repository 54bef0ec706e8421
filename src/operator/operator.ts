import { setMaxListeners } from 'node:events'
import type { Address } from '../common/address.ts'
import { toFailure } from '../common/errors.ts'
import { createPageServer, probe } from '../common/http.ts'
import { listen } from '../common/listen.ts'
import type { Logger } from '../common/log.ts'
import { KubeClient } from '../kubernetes/client.ts'
import { isApiError } from '../kubernetes/errors.ts'
import { Election } from '../kubernetes/lease.ts'
import { keyOf, type ObjectName } from '../kubernetes/resources.ts'
import type { Transport } from '../kubernetes/transport.ts'
import type { Context } from './context.ts'
import { Namespaces } from './inputs/namespaces.ts'
import { References } from './inputs/references.ts'
import { TopologyFinder } from './inputs/topology.ts'
import { createMetrics } from './metrics.ts'
import { FIELD_MANAGER } from './names.ts'
import type { Platform } from './platform.ts'
import { WorkQueue } from './queue.ts'
import { reconcile } from './reconcile.ts'
import { UpgradeGate } from './rollout/upgrade-gate.ts'
import { StuckPods } from './status/stuck-pods.ts'
import { createWatches, type Watches } from './watches.ts'

interface OperatorOptions {
  transport: Transport
  /** The image of jobs that name none. */
  image: string
  platform: Platform
  /** None means all. */
  namespaces: string[]
  lease: ObjectName
  /** Tells this replica from the others. */
  identity: string
  networkPolicies: boolean
  maxConcurrentUpgrades: number
  http: Address
  log: Logger
  stop: AbortSignal
}

/**
 * A new job's pass mostly waits: the API server takes about 200 ms to check a Role, and as long for its binding.
 * More passes than these only queue for Service addresses, which it hands out one at a time.
 */
const QUEUE_LIMITS = { concurrency: 32, firstRetryMs: 200, maxRetryMs: 60_000, burst: 30, refillMs: 1000 }

/** Reconciles jobs until `stop`, whenever this replica leads. Jobs that are running do not need it. */
export async function runOperator(options: OperatorOptions): Promise<void> {
  const { transport, image, namespaces, lease, identity, log, stop } = options
  const queue: WorkQueue = new WorkQueue({
    ...QUEUE_LIMITS,
    work: (key) => (election.isLeader ? timed(() => reconcile(context, key)) : Promise.resolve({ kind: 'forget' })),
    // A conflict only means that the cache was a moment behind.
    onError: (job, error) =>
      log[isApiError(error, 'ApiConflict') ? 'debug' : 'warn']({ job }, toFailure(error).message),
  })
  const context = contextOf(options, (key) => election.isLeader && queue.add(key))
  const { client, watches, gate } = context
  let isListing = true
  const list = async (caches: Watches['all']) => {
    isListing = true
    const stopped = Promise.all(caches.map((cache) => cache.run(stop)))
    await Promise.race([stopped, Promise.all(caches.map((cache) => cache.synced))])
    isListing = false
  }
  let started: Promise<void> | undefined
  const onElected = () => {
    log.info({ image, namespaces }, 'Leading')
    // A standby watches only jobs, which spares the API server a copy of every change to their objects.
    started ??= list(watches.all.filter((cache) => cache !== watches.jobs)).then(() => queue.start())
    for (const { metadata } of watches.jobs.values()) queue.add(keyOf(metadata))
  }
  const election: Election = new Election(client, { lease, identity, log, onElected })
  const metrics = createMetrics({
    isLeader: () => election.isLeader,
    queueDepth: () => queue.depth,
    upgradesWaiting: () => gate.waiting,
    jobs: () => watches.jobs.values().filter(watches.isSelected),
  })
  const timed = <Value>(pass: () => Promise<Value>) => {
    const [end, passing] = [metrics.passes.startTimer(), pass()]
    passing.then(
      () => end({ result: 'success' }),
      () => end({ result: 'error' }),
    )
    return passing
  }
  transport.onAnswer = (method, code) => metrics.requests.inc({ method, code })

  const http = createPageServer({
    '/healthz': () => probe(true),
    '/readyz': () => probe(!isListing, 'Still listing jobs and their objects.'),
    '/metrics': metrics.page,
  })
  await listen(http, options.http)
  setMaxListeners(0, stop)
  await list([watches.jobs])
  await election.run(stop)
  await queue.stop()
  await election.resign()
  http.close().closeAllConnections()
}

function contextOf(options: OperatorOptions, wake: (key: string) => void): Context {
  const { transport, namespaces, image, platform, log } = options
  const client = new KubeClient(transport, FIELD_MANAGER)
  const references = new References(client)
  return {
    client,
    references,
    namespaces: new Namespaces(client),
    watches: createWatches({
      transport,
      namespaces,
      namespaceSelector: platform.namespaceSelector,
      log,
      wake,
      readersOf: (name) => references.readersOf(name),
    }),
    topology: new TopologyFinder(client),
    stuckPods: new StuckPods(client),
    gate: new UpgradeGate(options.maxConcurrentUpgrades, wake),
    notes: new Map(),
    image,
    platform,
    networkPolicy: options.networkPolicies,
    log,
  }
}

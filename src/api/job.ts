import { suggestion } from '../common/nearest.ts'
import { checkName, Graph, type Step } from '../runtime/core/graph.ts'
import type { CheckpointStore, JobName } from './checkpoint-store.ts'
import { asDuration, asFunction, asOptions, invalidJob } from './checks.ts'
import {
  type JobCounter,
  Lookup,
  type LookupOptions,
  Resource,
  type ResourceOptions,
  type Shared,
} from './context-values.ts'
import { HOOKS, type Listener } from './listener.ts'
import type { KafkaRecord } from './record.ts'
import { checkSourceOptions, type SourceOptions } from './source.ts'
import { Stream } from './stream.ts'

export interface JobContext<Args = Record<string, unknown>> {
  /** The records of the manifest's source with this name. */
  readonly source: <Key = string | null, Value = string | null>(
    name: string,
    options?: SourceOptions<Key, Value>,
  ) => Stream<KafkaRecord<Key, Value>>
  /** The manifest's `spec.args`. */
  readonly args: Args
  /** Spark's broadcast: the driver loads a table and sends it to every core. All see the same one during a batch. */
  readonly lookup: <Table>(load: () => Table | Promise<Table>, options?: LookupOptions) => Shared<Table>
  /** Spark's accumulator. */
  readonly counter: (name: string) => JobCounter
  /** Sets up a client of the job's own before the first batch, and tears it down at the end. */
  readonly resource: <Value>(options: ResourceOptions<Value>) => Shared<Value>
}

export interface JobOptions {
  readonly listener?: Listener
  /** For `checkpoint.store: Module`. Called once, on the driver. */
  readonly checkpointStore?: (job: JobName) => CheckpointStore
  /** For OAUTHBEARER without a token endpoint. Every thread calls it, and again when half of a token's life is over. */
  readonly oauthToken?: (cluster: { brokers: string[] }) => string | Promise<string>
}

export interface Job<Args = Record<string, unknown>> extends JobOptions {
  readonly build: (context: JobContext<Args>) => unknown
}

export interface GraphSettings {
  batchIntervalMs: number
  /** Without it, any name is a source. */
  sources?: readonly { name: string }[]
  args: Record<string, unknown>
}

const MAX_COUNTERS = 200

/**
 * A job module's default export. The driver and every executor call `build` once, and it must declare the same
 * streams in each.
 */
export function defineJob<Args = Record<string, unknown>>(
  build: (context: JobContext<Args>) => unknown,
  options: JobOptions = {},
): Job<Args> {
  const { checkpointStore, oauthToken, listener } = asOptions(options, 'defineJob()', [
    'checkpointStore',
    'oauthToken',
    'listener',
  ])
  asFunction(build, 'defineJob()')
  if (checkpointStore !== undefined) asFunction(checkpointStore, 'checkpointStore')
  if (oauthToken !== undefined) asFunction(oauthToken, 'oauthToken')
  for (const [name, hook] of Object.entries(asOptions(listener ?? {}, 'listener', [...HOOKS])))
    if (hook !== undefined) asFunction(hook, `listener.${name}`)
  return { build, checkpointStore, oauthToken, listener }
}

/** `finish` may still add steps. */
export async function buildGraph(
  job: Job,
  { batchIntervalMs, sources, args }: GraphSettings,
  finish?: (graph: Graph) => void,
): Promise<Graph> {
  const graph = new Graph(batchIntervalMs)
  await job.build({
    args,
    source: sourcesIn(
      graph,
      sources?.map(({ name }) => name),
    ),
    lookup: (load, options = {}) => declareLookup(graph, load, options),
    counter: (name) => declareCounter(graph, name),
    resource: (options) => declareResource(graph, options),
  })
  finish?.(graph)
  graph.seal()
  return graph
}

function sourcesIn(graph: Graph, names: readonly string[] | undefined): JobContext['source'] {
  const plain = new Map<string, Step>()
  return (name, options) => {
    if (names && !names.includes(name))
      throw invalidJob(`There is no source named "${name}". ${suggestion(String(name), names)}`)
    // Uses with options each decode in their own way, and so each read for themselves.
    const known = options ? undefined : plain.get(name)
    const step =
      known ??
      graph.add({ ...checkSourceOptions(options ?? {}), role: 'source', source: name }, [], {
        label: 'source',
        continuesCall: false,
      })
    if (!options) plain.set(name, step)
    return new Stream(graph, step)
  }
}

function declareLookup<Table>(graph: Graph, load: () => unknown, options: LookupOptions): Shared<Table> {
  graph.checkOpen('lookup')
  const { refresh } = asOptions(options, 'lookup()', ['refresh'])
  const lookup = new Lookup<Table>(
    asFunction(load, 'lookup()'),
    refresh === undefined ? undefined : asDuration(refresh, 'refresh'),
  )
  graph.lookups.push(lookup)
  return lookup
}

function declareCounter(graph: Graph, name: string): JobCounter {
  graph.checkOpen('counter')
  const counter = graph.counter(checkName(name))
  if (graph.counters.size > MAX_COUNTERS) throw invalidJob(`A job can have at most ${MAX_COUNTERS} counters.`)
  return counter
}

function declareResource<Value>(graph: Graph, options: ResourceOptions<Value>): Shared<Value> {
  graph.checkOpen('resource')
  const { open, close = open, on = 'driver' } = asOptions(options, 'resource()', ['open', 'close', 'on'])
  asFunction(open, "A resource's open")
  asFunction(close, "A resource's close")
  if (on !== 'driver' && on !== 'executors') throw invalidJob("A resource's on must be 'driver' or 'executors'.")
  const resource = new Resource(options)
  graph.resources.push(resource as Resource<unknown>)
  return resource
}

import { suggestion } from '../common/nearest.ts'
import { Graph, type Step } from './graph.ts'
import { invalidJob } from './invalid-job.ts'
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
}

export interface Job<Args = Record<string, unknown>> {
  readonly build: (context: JobContext<Args>) => unknown
}

/**
 * A job module's default export. The driver and every executor call `build` once, and it must declare the same
 * streams in each.
 */
export function defineJob<Args = Record<string, unknown>>(build: (context: JobContext<Args>) => unknown): Job<Args> {
  if (typeof build !== 'function') throw invalidJob('defineJob() needs a function: defineJob(({ source }) => ...).')
  return { build }
}

export async function buildGraph(
  job: Job,
  sourceNames: readonly string[],
  args: Record<string, unknown>,
): Promise<Graph> {
  const graph = new Graph()
  const plain = new Map<string, Step>()
  const source = <Key, Value>(name: string, options?: SourceOptions<Key, Value>) => {
    if (!sourceNames.includes(name)) {
      throw invalidJob(`spec.sources has no source named "${name}". ${suggestion(String(name), sourceNames)}`)
    }
    // Uses with options each decode in their own way, and so each read for themselves.
    const step =
      (options ? undefined : plain.get(name)) ??
      graph.add({ ...checkSourceOptions(options ?? {}), kind: 'source', source: name }, [])
    if (!options) plain.set(name, step)
    return new Stream<KafkaRecord<Key, Value>>(graph, step)
  }
  await job.build({ source, args })
  graph.seal()
  return graph
}

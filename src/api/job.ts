import { suggestion } from '../common/nearest.ts'
import { Graph, invalidJob } from './graph.ts'
import type { KafkaRecord } from './record.ts'
import { Stream } from './stream.ts'

export interface JobContext<Args = Record<string, unknown>> {
  /** The records of the manifest's source with this name. */
  readonly source: (name: string) => Stream<KafkaRecord>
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
  const sources = new Map<string, Stream<KafkaRecord>>()
  const source = (name: string) => {
    if (!sourceNames.includes(name)) {
      throw invalidJob(`spec.sources has no source named "${name}". ${suggestion(String(name), sourceNames)}`)
    }
    const stream = sources.get(name) ?? new Stream<KafkaRecord>(graph, graph.add({ kind: 'source', source: name }, []))
    sources.set(name, stream)
    return stream
  }
  await job.build({ source, args })
  graph.seal()
  return graph
}

import type { Graph, Shuffle, Step } from '../../api/graph.ts'
import { invalidJob } from '../../api/invalid-job.ts'
import { hashOf } from '../../common/hash.ts'

export type DriverOutput = Step<'print' | 'foreachBatch'>
export type ShuffleStep = Step<'shuffle'>
export type StatefulStep = ShuffleStep & Required<Pick<Shuffle, 'state'>>

/** The steps that run fused in one pass: from a source or a shuffle, up to the outputs and the next shuffles. */
export interface Stage {
  root: Step<'source'> | ShuffleStep
  /** The roots of the stages that write into this one's shuffle. */
  parents: number[]
}

/** What a source's stage keeps in memory: nothing much, one range at a time, or all of a batch. */
export type Holding = 'nothing' | 'range' | 'batch'

/** A graph cut into stages, without the steps that lead to no output. */
export interface Program {
  graph: Graph
  /** Parents first. A stage is known by its root's id. */
  stages: Stage[]
  consumers: ReadonlyMap<Step, Step[]>
  /** The roots whose stages reach each step. After a union there are several. */
  roots: ReadonlyMap<Step, Step[]>
  /** All of them, each with a name for people. */
  outputs: ReadonlyMap<Step, string>
  driverOutputs: DriverOutput[]
  stateful: StatefulStep[]
  /** The sources that are read. */
  sources: string[]
  hash: string
}

/** Each gets a partition's items at once. */
const ON_EXECUTORS = ['foreachPartition', 'toKafka', 'toDatabase', 'saveAsTextFiles']

function isDriverOutput(step: Step): step is DriverOutput {
  return step.kind === 'print' || step.kind === 'foreachBatch'
}

export function outputsOf<Kind extends Step['kind']>({ graph }: Program, ...kinds: Kind[]): Step<Kind>[] {
  return graph.steps.filter((step): step is Step<Kind> => kinds.includes(step.kind as Kind))
}

function isRoot(step: Step): step is Stage['root'] {
  return step.kind === 'source' || step.kind === 'shuffle'
}

export function isStateful(step: Step): step is StatefulStep {
  return step.kind === 'shuffle' && step.state !== undefined
}

export function isDue({ slideMs }: Step, time: number): boolean {
  return slideMs === undefined || time % slideMs === 0
}

/** Such an output has had no user code run for it, so its items can be read again instead of being held. */
export function isOnBareSource({ inputs: [input] }: Step): boolean {
  return input?.kind === 'source' && typeof input.key !== 'function' && typeof input.value !== 'function'
}

export function toProgram(graph: Graph): Program {
  const outputs = graph.steps.filter((step) => isDriverOutput(step) || ON_EXECUTORS.includes(step.kind))
  if (outputs.length === 0)
    throw invalidJob('The job has no output. End a stream with one, such as print(), toKafka() or foreachBatch().')
  const consumers = consumersLeadingTo(outputs)
  const live = graph.steps.filter((step) => consumers.has(step))
  const roots = new Map<Step, Step[]>()
  const rootsBefore = ({ inputs }: Step) => [...new Set(inputs.flatMap((input) => roots.get(input) ?? []))]
  for (const step of live) roots.set(step, isRoot(step) ? [step] : rootsBefore(step))
  const idle = live.find((step) => step.kind === 'eventTime' && !consumers.get(step)?.some(isStateful))
  if (idle)
    throw invalidJob(
      'late() has an output, but its windows have none, so no item would ever be late. Give the windows an output too.',
    )
  return {
    graph,
    stages: live.filter(isRoot).map((root) => ({ root, parents: rootsBefore(root).map(({ id }) => id) })),
    consumers,
    roots,
    outputs: namesOf(outputs),
    driverOutputs: outputs.filter(isDriverOutput),
    stateful: live.filter(isStateful),
    sources: [...new Set(live.flatMap((step) => (step.kind === 'source' ? step.source : [])))],
    hash: hashOf([graph.steps.map(shapeOf), [...graph.counters.keys()], graph.lookups.length]),
  }
}

function namesOf(outputs: Step[]): Map<Step, string> {
  const placeOf = (step: Step) => outputs.filter(({ label, id }) => label === step.label && id <= step.id).length
  return new Map(outputs.map((step) => [step, ('name' in step && step.name) || `${step.label}-${placeOf(step)}`]))
}

export function holdingOf({ consumers, roots }: Program, source: string): Holding {
  const isOwn = (step: Step) => roots.get(step)?.some((root) => root.kind === 'source' && root.source === source)
  const reached = [...consumers.keys()].filter(({ inputs }) => inputs.some(isOwn))
  const holdsBatch = (step: Step) =>
    step.kind === 'shuffle' ? step.combine.gathers : step.kind === 'foreachBatch' && !isOnBareSource(step)
  if (reached.some(holdsBatch)) return 'batch'
  return reached.some(({ kind }) => [...ON_EXECUTORS, 'mapPartitions', 'mapAsync'].includes(kind)) ? 'range' : 'nothing'
}

/** For each step that feeds one of `outputs`, the steps that take its items, in the order they were declared. */
export function consumersLeadingTo(outputs: readonly Step[]): Map<Step, Step[]> {
  const consumers = new Map(outputs.map((output): [Step, Step[]] => [output, []]))
  // A Map's iterator also visits what is added meanwhile.
  for (const step of consumers.keys()) {
    for (const input of step.inputs) consumers.set(input, [...(consumers.get(input) ?? []), step])
  }
  for (const steps of consumers.values()) steps.sort((a, b) => a.id - b.id)
  return consumers
}

/** A step without its functions and objects, for which the code's hash stands. */
function shapeOf(step: Step): unknown {
  const plain = (fields: object = {}) =>
    Object.entries(fields).filter(([, value]) => typeof value !== 'object' && typeof value !== 'function')
  return [plain(step), plain(step.kind === 'shuffle' ? step.state : {}), step.inputs.map(({ id }) => id)]
}

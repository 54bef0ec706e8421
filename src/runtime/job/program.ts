import type { Graph, Step } from '../../api/graph.ts'
import { invalidJob } from '../../api/invalid-job.ts'
import { hashOf } from '../../common/hash.ts'

export type OutputStep = Step<'print' | 'foreachBatch' | 'foreachPartition'>
export type DriverOutput = Step<'print' | 'foreachBatch'>
export type ShuffleStep = Step<'reduceByKey'>

/** The steps that run fused in one pass: from a source or a shuffle, up to the outputs and the next shuffles. */
export interface Stage {
  root: Step<'source'> | ShuffleStep
  /** The roots of the stages that write into this one's shuffle. */
  parents: number[]
}

/** A graph cut into stages, without the steps that lead to no output. */
export interface Program {
  /** Parents first. A stage is known by its root's id. */
  stages: Stage[]
  consumers: ReadonlyMap<Step, Step[]>
  driverOutputs: DriverOutput[]
  /** The sources that are read. */
  sources: string[]
  /** Those of which an output holds a whole range at once. */
  heldSources: string[]
  hash: string
}

export function isShuffle(step: Step): step is ShuffleStep {
  return step.kind === 'reduceByKey'
}

function isOutput(step: Step): step is OutputStep {
  return step.kind === 'print' || step.kind === 'foreachBatch' || step.kind === 'foreachPartition'
}

function isRoot(step: Step): step is Stage['root'] {
  return step.kind === 'source' || isShuffle(step)
}

export function toProgram({ steps }: Graph): Program {
  const outputs = steps.filter(isOutput)
  if (outputs.length === 0)
    throw invalidJob('The job has no output. End a stream with print(), foreachBatch() or foreachPartition().')
  const consumers = consumersLeadingTo(outputs)
  const roots = steps.filter(isRoot).filter((step) => consumers.has(step))
  return {
    stages: roots.map((root) => ({ root, parents: [...new Set(root.inputs.flatMap(rootsOf))].map(({ id }) => id) })),
    consumers,
    driverOutputs: outputs.filter((step) => step.kind !== 'foreachPartition'),
    sources: sourcesAmong(roots),
    heldSources: sourcesAmong(outputs.filter(({ kind }) => kind === 'foreachPartition').flatMap(rootsOf)),
    hash: hashOf(steps.map(shapeOf)),
  }
}

function sourcesAmong(steps: readonly Step[]): string[] {
  return [...new Set(steps.flatMap((step) => (step.kind === 'source' ? step.source : [])))]
}

/** A step without its functions and objects, for which the code's hash stands. */
function shapeOf(step: Step): unknown {
  const plain = Object.entries(step).filter(([, value]) => typeof value !== 'object' && typeof value !== 'function')
  return [plain, step.inputs.map(({ id }) => id)]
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

function rootsOf(step: Step): Step[] {
  return isRoot(step) ? [step] : step.inputs.flatMap(rootsOf)
}

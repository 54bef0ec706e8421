import type { StageNode } from '../../../dashboard/model.ts'
import { isStateful, type Step } from '../../core/graph.ts'
import type { Program } from '../../graph/program.ts'

/** The job's stages, each with the operators that the module called. One operator may be several steps. */
export function graphOf({ stages, graph, roots, outputs }: Program): StageNode[] {
  const numbers = new Map(stages.map(({ root }, index) => [root.id, index + 1]))
  const shown = (step: Step): StageNode['steps'][number] => {
    if (step.role === 'source') return { label: 'source', name: step.source, role: 'source' }
    if (isStateful(step)) return { label: step.label, name: step.state.name, role: 'state' }
    return outputs.has(step)
      ? { label: step.label, name: outputs.get(step), role: 'output' }
      : { label: step.label, role: 'operator' }
  }
  const isPartOfLast = (step: Step, last: Step | undefined) =>
    last?.label === step.label && step.continuesCall && !outputs.has(step)
  return stages.map(({ root, parents }) => {
    const steps = graph.steps.filter((step) => roots.get(step)?.includes(root))
    return {
      id: numbers.get(root.id)!,
      parents: parents.map((parent) => numbers.get(parent)!),
      steps: steps.filter((step, index) => !isPartOfLast(step, steps[index - 1])).map(shown),
    }
  })
}

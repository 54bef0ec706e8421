import type { Snapshot, StageNode } from '../model.ts'
import { byId, element } from './dom.ts'

/** Stages in layers: each one to the right of all that feed it. */
export function createGraph(): (snapshot: Snapshot) => void {
  let drawn = ''
  return ({ graph }) => {
    if (drawn === (drawn = JSON.stringify(graph))) return
    const depths = new Map<number, number>()
    const layers: StageNode[][] = []
    for (const stage of graph) {
      const depth = Math.max(0, ...stage.parents.map((parent) => depths.get(parent)! + 1))
      depths.set(stage.id, depth)
      layers[depth] = [...(layers[depth] ?? []), stage]
    }
    byId('graph').replaceChildren(...layers.map((stages) => element('div', 'layer', ...stages.map(cardOf))))
  }
}

function cardOf({ id, parents, steps }: StageNode): HTMLElement {
  const title = element(
    'h3',
    '',
    `Stage ${id}`,
    element('small', '', parents.length > 0 ? `after ${parents.join(', ')}` : ''),
  )
  const items = steps.map(({ label, name, role }) =>
    element('li', role, !name || name.startsWith(label) ? label : `${label} ${name}`),
  )
  return element('div', 'stage', title, element('ol', '', ...items))
}

import { bytes, compact, counted, partitionName, percent, stepName } from '../format.ts'
import type { Snapshot, StageNode, StepNode, Verdict } from '../model.ts'
import { byId, element } from './dom.ts'

/** A stage with this much skew, or more, is marked as uneven. */
const SKEWED = 1.5

/** Stages in layers: each one to the right of all that feed it. */
export function createGraph(): (snapshot: Snapshot) => void {
  let drawn = ''
  return ({ graph, waits, verdict }) => {
    // Drawing anew would end a selection.
    const isSelecting = byId('graph').contains(getSelection()?.anchorNode ?? null) && !getSelection()!.isCollapsed
    if (isSelecting || drawn === (drawn = JSON.stringify([graph, waits, verdict.cause]))) return
    const depths = new Map<number, number>()
    const layers: StageNode[][] = []
    for (const stage of graph) {
      const depth = Math.max(0, ...stage.parents.map((parent) => depths.get(parent)! + 1))
      depths.set(stage.id, depth)
      layers[depth] = [...(layers[depth] ?? []), stage]
    }
    const layerOf = (stages: StageNode[]) => element('div', 'layer', ...stages.map((stage) => cardOf(stage, verdict)))
    byId('graph').replaceChildren(...layers.map(layerOf))
    const shown = Object.entries(waits).filter(([, share]) => share >= 0.005)
    const chipOf = ([name, share]: [string, number]) =>
      element('li', verdict.cause?.name === name ? 'cause' : '', `${name} `, element('strong', '', percent(share)))
    byId('waits').replaceChildren(
      ...(shown.length > 0 ? [element('li', 'title', 'Waiting for'), ...shown.map(chipOf)] : []),
    )
  }
}

function cardOf({ id, parents, steps, skew, hotPartition }: StageNode, verdict: Verdict): HTMLElement {
  const title = element(
    'h3',
    '',
    `Stage ${id}`,
    element('small', '', parents.length > 0 ? `after ${parents.join(', ')}` : ''),
  )
  const isSkewed = skew !== undefined && skew >= SKEWED
  if (skew !== undefined) title.append(element('span', isSkewed ? 'skew high' : 'skew', `skew ${skew.toFixed(1)}×`))
  const card = element('div', 'stage', title, element('ol', '', ...steps.map((step) => rowOf(step, verdict))))
  if (isSkewed && hotPartition)
    card.append(
      element('p', 'hot', `${percent(hotPartition.share)} of the records are in ${partitionName(hotPartition.key)}`),
    )
  return card
}

function rowOf(step: StepNode, { cause }: Verdict): HTMLElement {
  const { role, place, itemsIn, itemsOut, share, state } = step
  const flow = [itemsIn !== undefined && `${compact(itemsIn)} in`, itemsOut !== undefined && `${compact(itemsOut)} out`]
  const held = state && counted(state.keys, 'key') + (state.bytes ? `, ${bytes(state.bytes)}` : '')
  const isCause = cause?.name === stepName(step) && cause.place === place
  const row = element(
    'li',
    isCause ? `${role} cause` : role,
    element('code', '', stepName(step)),
    element('strong', '', share === undefined ? '–' : percent(share)),
    element('small', '', [place, flow.filter(Boolean).join(' → '), held].filter(Boolean).join(' · ')),
  )
  row.style.setProperty('--share', `${100 * (share ?? 0)}%`)
  return row
}

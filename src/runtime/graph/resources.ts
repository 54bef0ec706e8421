import type { Graph } from '../core/graph.ts'
import { hookFailure } from '../core/user-error.ts'

/** Opens those of the job's resources that belong in this process and are not open yet, in the order declared. */
export async function openResources({ resources }: Graph, here: 'driver' | 'executors'): Promise<void> {
  for (const resource of resources) {
    const { open, on = here } = resource.options
    if (on !== here || resource.held) continue
    try {
      resource.held = { value: await open() }
    } catch (error) {
      throw hookFailure('A resource failed to open', error, resource.declaredAt)
    }
  }
}

/** Closes the open ones in reverse order. One that fails does not keep the others open. */
export async function closeResources({ resources }: Graph): Promise<void> {
  let failure: Error | undefined
  for (const resource of resources.toReversed()) {
    try {
      if (resource.held) await resource.options.close?.(resource.held.value)
    } catch (error) {
      failure ??= hookFailure('A resource failed to close', error, resource.declaredAt)
    }
    resource.held = undefined
  }
  if (failure) throw failure
}

/** How long a stopping process waits for its resources to close. */
export const CLOSE_RESOURCES_MS = 10_000

import { z } from 'zod'
import { STORES } from '../../spec/checkpoint.ts'
import type { StorePlace } from '../../spec/settings.ts'

const pointerSchema = z.object({
  version: z.literal(1),
  movedTo: z.object({ store: z.enum(STORES), connection: z.string().optional() }),
})

/** What a store holds in place of a checkpoint that is kept elsewhere. */
export function encodePointer({ store, connection }: StorePlace): string {
  return `${JSON.stringify({ version: 1, movedTo: { store, connection } })}\n`
}

export function decodePointer(text: string | undefined): StorePlace | undefined {
  try {
    return pointerSchema.safeParse(JSON.parse(text ?? 'null')).data?.movedTo
  } catch {
    return undefined
  }
}

import { Informer, type InformerOptions } from './informer.ts'
import { keyOf, type LiveObject, type ObjectName } from './resources.ts'
import type { Transport } from './transport.ts'

/** One kind of object in some namespaces or, with none named, in all. */
export class Cache<Live extends LiveObject> {
  readonly #informers: Map<string | undefined, Informer<Live>>

  constructor(transport: Transport, namespaces: readonly string[], options: InformerOptions<Live>) {
    const scopes = namespaces.length === 0 ? [undefined] : namespaces
    this.#informers = new Map(
      scopes.map((namespace) => [namespace, new Informer(transport, { ...options, namespace })]),
    )
  }

  get synced(): Promise<unknown> {
    return Promise.all(Array.from(this.#informers.values(), ({ synced }) => synced))
  }

  hasListed(name: ObjectName): boolean {
    return this.#in(name)?.hasListed ?? false
  }

  run(stop: AbortSignal): Promise<unknown> {
    return Promise.all(Array.from(this.#informers.values(), (informer) => informer.run(stop)))
  }

  get(name: ObjectName): Live | undefined {
    return this.#in(name)?.get(keyOf(name))
  }

  /** The objects in `owner`'s namespace for which `groupOf` gives `owner`'s key. */
  group(owner: ObjectName): Live[] {
    return this.#in(owner)?.group(keyOf(owner)) ?? []
  }

  values(): IteratorObject<Live> {
    return this.#informers.values().flatMap((informer) => informer.values())
  }

  remember(object: LiveObject): void {
    this.#in(object.metadata)?.remember(object)
  }

  #in({ namespace }: ObjectName): Informer<Live> | undefined {
    return this.#informers.get(namespace) ?? this.#informers.get(undefined)
  }
}

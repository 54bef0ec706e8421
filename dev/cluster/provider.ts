/** A cluster's name, the folder for its state, and the file that its kubeconfig is written to. */
export interface ClusterPlace {
  name: string
  folder: string
  kubeconfig: string
}

/** One way of running a cluster's nodes and giving them images. */
export interface Provider {
  /** Fetches what the cluster needs, or says what to install. */
  prepare(): Promise<unknown>
  up(nodes: number): Promise<unknown>
  /** Cuts a node off from the network, or connects it again. */
  setLink(node: string, isUp: boolean): Promise<unknown>
  down(): Promise<unknown>
  /** Builds the Dockerfile in the folder `context`, or the one whose text is given. */
  build(image: string, context: string, dockerfile?: string): Promise<unknown>
  /** Copies a built image to every node. */
  load(image: string): Promise<unknown>
}

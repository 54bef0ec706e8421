const FORM = /^([0-9]+\.?[0-9]*|\.[0-9]+)(?:([KMGTPE])i|([numkMGTPE])|[eE]([-+]?[0-9]+))?$/

/** The value of a Kubernetes quantity, such as `500m` or `256Mi`; undefined if it is not one. */
export function parseQuantity(value: unknown): number | undefined {
  const match = typeof value === 'string' || typeof value === 'number' ? FORM.exec(String(value)) : null
  if (match === null) return undefined
  const [, amount, binary, decimal, exponent = '0'] = match
  if (binary) return Number(amount) * 1024 ** ('KMGTPE'.indexOf(binary) + 1)
  return Number(`${amount}e${decimal ? 3 * ('num kMGTPE'.indexOf(decimal) - 3) : exponent}`)
}

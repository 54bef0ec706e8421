/** Secrets reach the job's processes as environment variables, so the operator never sees them. */
export function secretVariable(connectionIndex: number, secret: string): string {
  return `MILLRACE_CONNECTION_${connectionIndex}_${secret.toUpperCase()}`
}

/** Whether an object is of no class. It goes by the length of the prototype chain, so objects from another realm pass. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export const next = (input) => input + 1;

export class Counter {
  async run(input) {
    return next(input);
  }
}

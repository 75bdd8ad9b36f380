/** What a CSV column or JSON key means to the decoders. The fast decoder is compiled with this file too. */
export enum Role {
  Ignored,
  Medallion,
  License,
  Vendor,
  PickupTime,
  Payment,
  /** An amount or coordinate that no row needs. It must still be a number. */
  OtherNumber,
  Distance,
  Fare,
  Tip,
  Longitude,
  Latitude,
}

/** Ends each of a taxi's three ids in its id bytes. UTF-8 never holds it. */
export const ID_END = 0xff;

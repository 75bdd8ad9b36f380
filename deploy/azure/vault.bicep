// The vault, with the login to Cosmos DB and any keys for senders.

param name string
param location string
param readerId string
param cosmosName string
@secure()
param cosmosKey string
param namespaceName string
param keyedHubs array

var secretsUserRole = '4633458b-17de-408a-b874-0445c86b69e6'

resource vault 'Microsoft.KeyVault/vaults@2026-02-01' = {
  name: name
  location: location
  properties: {
    tenantId: subscription().tenantId
    sku: { family: 'A', name: 'standard' }
    enableRbacAuthorization: true
  }
}

resource username 'Microsoft.KeyVault/vaults/secrets@2026-02-01' = {
  parent: vault
  name: 'cassandra-username'
  properties: { value: cosmosName }
}

resource password 'Microsoft.KeyVault/vaults/secrets@2026-02-01' = {
  parent: vault
  name: 'cassandra-password'
  properties: { value: cosmosKey }
}

resource sendRules 'Microsoft.EventHub/namespaces/eventhubs/authorizationRules@2024-01-01' = [for hub in keyedHubs: {
  name: '${namespaceName}/${hub}/send'
  properties: { rights: ['Send'] }
}]

// Not under the hubs' own names, or the processor would try to read with these keys.
resource sendKeys 'Microsoft.KeyVault/vaults/secrets@2026-02-01' = [for (hub, i) in keyedHubs: {
  parent: vault
  name: '${hub}-send'
  properties: { value: sendRules[i].listKeys().primaryConnectionString }
}]

// On the vault, since Curbside also asks for the hubs' secrets, and must be told that there are none.
resource secretsUser 'Microsoft.Authorization/roleAssignments@2022-04-01' = {
  scope: vault
  name: guid(vault.id, readerId, secretsUserRole)
  properties: {
    roleDefinitionId: subscriptionResourceId('Microsoft.Authorization/roleDefinitions', secretsUserRole)
    principalId: readerId
    principalType: 'ServicePrincipal'
  }
}

output name string = vault.name
output uri string = vault.properties.vaultUri
